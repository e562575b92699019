import { expect } from 'chai';

/** Loads a page that calls `report` twice: both modes must work, and keep their data. */
export async function expectVisits(visit, url) {
  expect(await visit(url)).to.eql({ init: 1, worker: 1 });
  expect(await visit(url)).to.eql({ init: 2, worker: 2 });
}
