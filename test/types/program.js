import { relative, resolve } from 'node:path';
import ts from 'typescript';
import { root } from '../../scripts/commands.mjs';

const OPTIONS = {
  target: ts.ScriptTarget.ES2022,
  module: ts.ModuleKind.ESNext,
  moduleResolution: ts.ModuleResolutionKind.Bundler,
  moduleDetection: ts.ModuleDetectionKind.Force,
  lib: ['lib.esnext.d.ts', 'lib.dom.d.ts'],
  types: ['node'],
  jsx: ts.JsxEmit.ReactJSX,
  strict: true,
  skipLibCheck: true,
  noEmit: true,
};

const parsed = new Map();

/** A program in which `sqlite-keep` is the built package. `texts` maps paths that are not on disk to their code. */
export function createProgram(paths, { texts = new Map(), ...overrides } = {}) {
  const options = { ...OPTIONS, ...overrides };
  const host = ts.createCompilerHost(options, true);
  const { readFile, getSourceFile } = host;
  host.readFile = path => texts.get(resolve(path)) ?? readFile(path);
  host.getSourceFile = (path, ...rest) => {
    if (!parsed.has(path)) parsed.set(path, getSourceFile(path, ...rest));
    return parsed.get(path);
  };
  return ts.createProgram(paths, options, host);
}

export function diagnose(program, paths) {
  const files = paths.map(path => program.getSourceFile(path));
  return [
    ...program.getOptionsDiagnostics(),
    ...files.flatMap(file => [
      ...program.getSyntacticDiagnostics(file),
      ...program.getSemanticDiagnostics(file),
    ]),
  ];
}

export function describe({ file, start, messageText }) {
  const place = file
    ? `${relative(root, file.fileName)}:${file.getLineAndCharacterOfPosition(start).line + 1}`
    : '';
  return `${place} ${ts.flattenDiagnosticMessageText(messageText, '\n    ')}`;
}
