import { countVisit } from './visits.js';

const counts = [];
for (const subpath of ['', '/tables', '/inline']) {
  const { init, SQLiteWorker } = await import(`sqlite-keep${subpath}`);
  for (const open of [init, SQLiteWorker]) counts.push(await countVisit(open, { name: 'app.sqlite' }));
}
counts.push(await countVisit((await import('sqlite-keep/init')).init, { name: 'app.sqlite' }));
counts.push(
  await countVisit((await import('sqlite-keep/sqlite-worker')).SQLiteWorker, { name: 'app.sqlite' }),
);
console.log(JSON.stringify(counts));
