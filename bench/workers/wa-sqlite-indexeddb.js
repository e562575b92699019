import build from '@journeyapps/wa-sqlite/dist/wa-sqlite-jspi.mjs';
import { IDBMirrorVFS } from '@journeyapps/wa-sqlite/src/examples/IDBMirrorVFS.js';
import { serve } from './serve.js';
import { connect } from './wa-sqlite.js';

serve((name, { synchronous }) =>
  connect({
    build,
    FileSystem: IDBMirrorVFS,
    name,
    pragmas: `PRAGMA synchronous = ${synchronous}`,
  }),
);
