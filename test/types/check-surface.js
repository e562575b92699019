import ts from 'typescript';
import { describe } from './program.js';

/** Finds `any`, and what lacks a comment, in all that the entries export and all that those types refer to. */
export function checkSurface(program, entries) {
  const checker = program.getTypeChecker();
  const seen = new Set();
  const faults = [];
  const fault = (node, messageText) =>
    faults.push(describe({ file: node.getSourceFile(), start: node.getStart(), messageText }));

  function visitSymbol(symbol) {
    const target = symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const declaration of target.declarations ?? []) {
      const ours = /\/dist\/types\//.test(declaration.getSourceFile().fileName);
      if (!ours || seen.has(declaration) || ts.isTypeParameterDeclaration(declaration)) continue;
      seen.add(declaration);
      const members = (declaration.members ?? []).filter(member => member.name?.text !== '#private');
      for (const node of [declaration, ...members]) {
        if (ts.getJSDocCommentsAndTags(node).length === 0) fault(node, 'has no TSDoc comment');
      }
      visitNode(declaration);
    }
  }

  function visitNode(node) {
    if (node.kind === ts.SyntaxKind.AnyKeyword) fault(node, 'uses `any`');
    const name = node.typeName ?? node.exprName ?? node.qualifier ?? node.expression;
    const symbol = ts.isTypeNode(node) && name && checker.getSymbolAtLocation(name);
    if (symbol) visitSymbol(symbol);
    ts.forEachChild(node, visitNode);
  }

  for (const entry of entries) {
    const module = checker.getSymbolAtLocation(program.getSourceFile(entry));
    checker.getExportsOfModule(module).forEach(visitSymbol);
  }
  return { count: seen.size, faults };
}
