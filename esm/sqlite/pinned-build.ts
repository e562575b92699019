/**
 * The wasm file of sql.js 1.17.0, whose import and export names are minified. A test compares this
 * with sql.js's own loader; another build of SQLite needs only another copy of this file.
 */

/** Every export, in order. A dot marks one that is not used. */
export const EXPORTS = (
  'memory start table . . value_text prepare_v2 step reset . finalize column_name column_text column_type ' +
  'errmsg . . . clear_bindings value_blob value_bytes value_double . value_type result_blob result_double ' +
  'result_error . result_int64 result_null result_text aggregate_context column_count . column_blob ' +
  'column_bytes column_double bind_blob bind_double bind_int bind_int64 bind_text bind_parameter_index . . ' +
  'changes close_v2 create_function_v2 . extended_errcode open malloc free RegisterExtensionFunctions . . . . .'
).split(' ');

export const IMPORT_COUNT = 40;

/** The imports that can be reached once files go through the VFS. */
export const IMPORTS = {
  a: 'abort',
  w: 'abort',
  c: 'monotonicNow',
  d: 'dateNow',
  l: 'growHeap',
  p: 'heapLimit',
  A: 'localTime',
  H: 'environmentSizes',
  B: 'ignore',
  G: 'ignore',
  f: 'ignore',
} as const;
