/**
 * Samples each case once a round, each round starting one case later, so that drift falls on all alike.
 * Resolves to `{ [case]: { [metric]: samples } }`. A case that fails is passed to `onFailure` and left out.
 */
export async function runRounds(lab, { cases, sample, mostRounds = Infinity }, { rounds, onFailure }) {
  const names = Object.keys(cases);
  const results = Object.fromEntries(names.map(name => [name, {}]));
  for (let round = 0; round < Math.min(rounds, mostRounds); round++) {
    for (const turn of names.keys()) {
      const name = names[(round + turn) % names.length];
      if (!results[name]) continue;
      try {
        for (const [metric, value] of Object.entries(await sample(lab, cases[name]))) {
          results[name][metric] = [...(results[name][metric] ?? []), value];
        }
      } catch (error) {
        delete results[name];
        onFailure(name, error);
      }
      await lab.closeTabs();
    }
  }
  return results;
}
