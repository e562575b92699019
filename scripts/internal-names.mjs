import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';
import { root } from './commands.mjs';

const SOURCE = join(root, 'esm');
/** Users' code, other libraries or the wasm file know the members of these by name. */
const OUTWARD = /^(api|integrations|sqlite.c-api)/;
/** No type in these describes data that is stored, or posted to another thread. */
const INWARD = /^(client|sqlite|host.(turns|session|live|parts|platform)|storage.storage)/;

/**
 * The names of members that a bundle may shorten, since they never leave it. A field that may be stored or
 * posted keeps its name. So does a name that the platform has too, or that appears as a string.
 */
export function internalNames() {
  const candidates = new Set();
  const kept = new Set(platformNames());
  for (const file of readdirSync(SOURCE, { recursive: true }).filter(name => name.endsWith('.ts'))) {
    const visit = node => {
      if (ts.isStringLiteralLike(node)) kept.add(node.text);
      else if (
        (ts.isClassElement(node) || ts.isTypeElement(node)) &&
        node.name &&
        ts.isIdentifier(node.name)
      ) {
        const leaves = OUTWARD.test(file) || (ts.isPropertySignature(node) && !INWARD.test(file));
        (leaves ? kept : candidates).add(node.name.text);
      }
      ts.forEachChild(node, visit);
    };
    visit(ts.createSourceFile(file, readFileSync(join(SOURCE, file), 'utf8'), ts.ScriptTarget.Latest));
  }
  return [...candidates].filter(name => !kept.has(name));
}

/** Every member in TypeScript's declarations of the language, the DOM and workers. */
function platformNames() {
  const folder = dirname(ts.getDefaultLibFilePath({}));
  return readdirSync(folder)
    .filter(file => /^lib\..*\.d\.ts$/.test(file))
    .flatMap(file => [
      ...readFileSync(join(folder, file), 'utf8').matchAll(/^\s+(?:readonly |get |set )?(\w+)\??[(:<]/gm),
    ])
    .map(([, name]) => name);
}
