/**
 * Keeps the counts in SQLite. A process adds what it has counted rather than write totals, and reads what others have
 * added, so an old and a new binary can both serve for a while and lose nothing. Failures are Errors fit to show.
 */
import { Database } from "bun:sqlite";
import fs from "node:fs";
import path from "node:path";
import type { Identity } from "./store.ts";
import { type CountTable, NONE } from "./table.ts";

/** "SlQu". */
const APPLICATION_ID = 0x536c5175;
const VERSION = 1;
const BUSY_MS = 5000;
/** Rows handled under one hold of the table's lock. */
const BATCH = 64;
const PURGE_EVERY_MS = 60_000;

/** `revision` grows with each write, and marks the counts that it touched. */
const SCHEMA = `
CREATE TABLE counts (
  id BLOB NOT NULL, resets_at INTEGER NOT NULL, quota INTEGER NOT NULL, label TEXT NOT NULL,
  used INTEGER NOT NULL, revision INTEGER NOT NULL, PRIMARY KEY (resets_at, id)
) STRICT, WITHOUT ROWID;
CREATE TABLE ledger (revision INTEGER NOT NULL) STRICT;
INSERT INTO ledger VALUES (0);
PRAGMA application_id = ${APPLICATION_ID};
PRAGMA user_version = ${VERSION};`;

const ADD = `INSERT INTO counts VALUES (?, ?, ?, ?, ?, ?)
  ON CONFLICT DO UPDATE SET used = used + excluded.used, revision = excluded.revision`;

interface Stored {
  readonly id: Uint8Array;
  readonly resets_at: number;
  readonly quota: number;
  readonly label: string;
  readonly used: number;
}

export function ledgerFile(stateDir: string): string {
  return path.join(stateDir, "quotas.db");
}

/** What opening `file` would fail with. It creates and changes nothing. */
export function ledgerProblem(file: string): string | undefined {
  try {
    explained(file, () => {
      let folder = path.dirname(file);
      while (!fs.existsSync(folder)) folder = path.dirname(folder);
      fs.accessSync(`${folder}${path.sep}.`, fs.constants.W_OK | fs.constants.X_OK);
      if (fs.existsSync(file)) connect(file).close();
    });
    return undefined;
  } catch (error) {
    return (error as Error).message;
  }
}

export class Ledger {
  private readonly db: Database;
  private readonly inode: number;
  /** Taken from the table and not yet written, by id and window. */
  private readonly unsaved = new Map<string, Identity & { end: number; added: number }>();
  /** The last revision that the table has all of. */
  private revision = -1;
  private purgedAt = 0;

  /** Opens the file, or makes it, and loads its counts. */
  constructor(
    private readonly file: string,
    private readonly table: CountTable,
    date: number,
  ) {
    this.db = explained(file, () => open(file));
    this.inode = fs.statSync(file).ino;
    try {
      this.sync(date);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Writes what has been counted, and reads what other processes have. After a failure, the next call makes up for it. */
  sync(date: number): void {
    explained(this.file, () => {
      this.collect(date);
      if (this.unsaved.size === 0 && this.storedRevision() === this.revision) return;
      if (fs.statSync(this.file, { throwIfNoEntry: false })?.ino !== this.inode)
        throw new Error("it was removed or replaced");
      const writes = this.unsaved.size > 0;
      const found = writes ? this.db.transaction(() => this.write(date)).immediate() : this.storedRevision();
      this.unsaved.clear();
      if (found !== this.revision) this.read(date);
      this.revision = writes ? found + 1 : found;
    });
  }

  close(): void {
    this.db.close();
  }

  private storedRevision(): number {
    return scalar(this.db, "SELECT revision FROM ledger") as number;
  }

  private collect(date: number): void {
    const { table, unsaved } = this;
    // Workers go on counting, so this takes no more rows than there are now.
    for (let left = table.dirtyCount; left > 0; ) {
      const batch = [];
      table.lock();
      for (; left > 0 && batch.length < BATCH; left--) {
        const { row, added } = table.takeUnsaved();
        if (added > 0) batch.push({ ...table.identity(row), end: table.end(row), added });
      }
      table.unlock();
      for (const entry of batch) {
        const key = `${entry.id}:${entry.end}`;
        unsaved.set(key, { ...entry, added: entry.added + (unsaved.get(key)?.added ?? 0) });
      }
    }
    for (const [key, { end }] of unsaved) if (end <= date) unsaved.delete(key);
  }

  /** Returns the revision that it found. */
  private write(date: number): number {
    const { db } = this;
    const found = this.storedRevision();
    const add = db.query(ADD);
    for (const { id, end, quota, label, added } of this.unsaved.values()) {
      add.run(new Uint8Array(id.buffer), end, quota, label, added, found + 1);
    }
    db.run("UPDATE ledger SET revision = ?", [found + 1]);
    if (Math.abs(date - this.purgedAt) >= PURGE_EVERY_MS) {
      db.run("DELETE FROM counts WHERE resets_at <= ?", [date]);
      this.purgedAt = date;
    }
    return found;
  }

  private read(date: number): void {
    const { table } = this;
    // Where a wrong date has left a later window, the present one comes last and stays.
    const query = "SELECT * FROM counts WHERE revision > ? AND resets_at > ? ORDER BY resets_at DESC";
    for (const stored of this.db.query<Stored, number[]>(query).iterate(this.revision, date)) {
      const identity = { ...stored, id: new Int32Array(stored.id.slice().buffer) };
      table.lock();
      const row = table.rowOfStored(identity, stored.resets_at, date);
      if (row !== NONE) table.setStored(row, stored.used);
      table.unlock();
    }
  }
}

function scalar(db: Database, query: string): unknown {
  return db.query(query).values()[0]?.[0];
}

function isBlank(db: Database): boolean {
  return scalar(db, "SELECT count(*) FROM sqlite_schema") === 0 && scalar(db, "PRAGMA application_id") === 0;
}

/** Opens a file that exists, and makes sure that it is ours and whole before anything is written. */
function connect(file: string): Database {
  if (!fs.statSync(file).isFile()) throw new Error("it is not a file");
  fs.accessSync(file, fs.constants.R_OK | fs.constants.W_OK);
  const db = new Database(file, { readwrite: true });
  try {
    db.run(`PRAGMA busy_timeout = ${BUSY_MS}`);
    if (isBlank(db)) return db;
    if (scalar(db, "PRAGMA application_id") !== APPLICATION_ID) throw new Error("it is another program's database");
    if (scalar(db, "PRAGMA user_version") !== VERSION) throw new Error("a later release of Sluice wrote it");
    if (scalar(db, "PRAGMA quick_check(1)") !== "ok") throw Object.assign(new Error(), { code: "SQLITE_CORRUPT" });
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

function open(file: string): Database {
  fs.mkdirSync(path.dirname(file), { recursive: true, mode: 0o700 });
  // Closing a descriptor of a file would drop the locks that SQLite holds on it in this process.
  if (!fs.existsSync(file)) fs.closeSync(fs.openSync(file, "a", 0o600));
  const db = connect(file);
  try {
    db.run("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL");
    db.transaction(() => isBlank(db) && db.run(SCHEMA)).immediate();
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

const DAMAGED = "it is damaged; restore it, or move it away to start every count again";
const CAUSES: Readonly<Record<string, string>> = {
  SQLITE_NOTADB: DAMAGED,
  SQLITE_CORRUPT: DAMAGED,
  EACCES: "permission denied; set gateway.state_dir to a folder that this user can write",
  EROFS: "the file system is read-only; set gateway.state_dir to a folder that can be written",
  ENOTDIR: "gateway.state_dir is not a folder",
  EEXIST: "gateway.state_dir is not a folder",
};

function explained<T>(file: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    const { code = "", message } = error as NodeJS.ErrnoException;
    throw new Error(`cannot keep the quota counts in ${file}: ${CAUSES[code] ?? message}`);
  }
}
