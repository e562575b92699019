import build from '@journeyapps/wa-sqlite/dist/wa-sqlite.mjs';
import { OPFSWriteAheadVFS } from '@journeyapps/wa-sqlite/src/examples/OPFSWriteAheadVFS.js';
import { serve } from './serve.js';
import { connect } from './wa-sqlite.js';

serve(name =>
  connect({
    build,
    FileSystem: OPFSWriteAheadVFS,
    name,
    // By default it checkpoints, and so flushes, after every transaction. Once on close is its fastest.
    pragmas: 'PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 0',
    beforeClose: 'PRAGMA wal_checkpoint(truncate)',
  }),
);
