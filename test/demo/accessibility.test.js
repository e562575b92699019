import axeCore from 'axe-core';
import { expect } from 'chai';
import { useDemo } from './demo-page.js';

describe('demo: accessibility', () => {
  const site = useDemo();

  for (const [scheme, width] of [
    ['light', 1280],
    ['dark', 320],
  ]) {
    it(`passes axe-core and fits the screen: ${scheme}, ${width} pixels wide`, async function () {
      this.timeout(60_000);
      const demo = await site.open();
      const { page } = demo;
      await page.setViewport({ width, height: 1000 });
      await page.emulateMediaFeatures([
        { name: 'prefers-color-scheme', value: scheme },
        { name: 'prefers-reduced-motion', value: 'reduce' },
      ]);
      await page.evaluate(axeCore.source);
      async function check() {
        const violations = await page.evaluate(async () =>
          (await axe.run({ resultTypes: ['violations'] })).violations.flatMap(({ id, nodes }) =>
            nodes.map(({ target }) => `${id}: ${target}`),
          ),
        );
        expect(violations).to.deep.equal([]);
        expect(await demo.property('html', 'scrollWidth')).to.be.at.most(width);
      }

      await demo.add('done', 'long'.repeat(40));
      await demo.click('.toggle');
      await demo.click('#show-url');
      await demo.run(`WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 101)
        SELECT i, hex(zeroblob(80)) AS wide, NULL AS empty FROM n`);
      await demo.click('#last');
      await demo.outcome();
      await check();

      await demo.run('DROP TABLE todos; SELECT oops');
      await demo.click('.edit');
      await check();
    });
  }
});
