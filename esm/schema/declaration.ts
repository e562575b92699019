/** Column names in order, each with the SQL that follows it in `CREATE TABLE`: `{ id: 'INTEGER PRIMARY KEY' }`. */
export type Columns = Readonly<Record<string, string>>;

/** An index on one or more columns. */
export interface IndexDeclaration {
  /** Names of declared columns, in index order. */
  columns: readonly string[];
  /** Refuses two rows with the same values. */
  unique?: boolean;
}

/** A table with more to it than columns. */
export interface TableDeclaration {
  /** Every column. A stored column that is left out is dropped, with its data. */
  columns: Columns;
  /** Table constraints as SQL, such as `'PRIMARY KEY (todo, label)'`. */
  constraints?: readonly string[];
  /** Indexes; a string is the name of one column. One that is later left out is dropped. */
  indexes?: readonly (string | IndexDeclaration)[];
  /** Columns that had another name, as `{ new: 'old' }`. They keep their data. */
  renamed?: Readonly<Record<string, string>>;
  /** Makes a `STRICT` table. */
  strict?: boolean;
  /** Makes a `WITHOUT ROWID` table. */
  withoutRowid?: boolean;
}

/** Tables by name, each as its columns alone or in full. */
export type Tables = Readonly<Record<string, Columns | TableDeclaration>>;

/** The options that declare a schema. */
export interface TablesOptions {
  /** Tables to create, or change to match, before the database opens. Others are left alone. */
  tables?: Tables;
  /** A whole number to raise with each change of `tables`. Code with a lower one gets `SCHEMA_NEWER`. */
  version?: number;
}
