/**
 * Notices changes to the files that a load read. Looking at them all again decides; the system's events only say when
 * to look early. So a change is seen at once where there are events, and still seen on a network file system.
 */
import fs from "node:fs";
import path from "node:path";
import { type FileRecord, recordIsCurrent } from "../config/read/files.ts";

/** The pause between two looks is at least `ms`, and `timesCost` times as long as a look takes. */
const WHEN_IDLE = { ms: 400, timesCost: 500 };
const AFTER_EVENT = { ms: 10, timesCost: 10 };

/** Calls `onChange` once, when `record` is out of date. Returns a function that stops watching. */
export function watchRecord(record: FileRecord, onChange: () => void): () => void {
  let cost = 0;
  let eventSeen = false;
  let timer: Timer | undefined;
  const lookAfter = ({ ms, timesCost }: typeof WHEN_IDLE) => {
    clearTimeout(timer);
    timer = setTimeout(look, Math.max(ms, cost * timesCost));
  };
  const look = () => {
    eventSeen = false;
    const start = performance.now();
    if (!recordIsCurrent(record)) {
      stop();
      return onChange();
    }
    // The quickest look is the true cost. A slow one only says that the machine was busy.
    cost = Math.min(cost || Number.POSITIVE_INFINITY, performance.now() - start);
    lookAfter(WHEN_IDLE);
  };
  const watchers = watchFolders(record, () => {
    if (!eventSeen) lookAfter(AFTER_EVENT);
    eventSeen = true;
  });
  const stop = () => {
    clearTimeout(timer);
    for (const watcher of watchers.splice(0)) watcher.close();
  };
  // Something may have changed between the load and the watching.
  lookAfter(AFTER_EVENT);
  return stop;
}

/** Folders are watched, not files: editors and ConfigMaps replace a file rather than write to it. */
function watchFolders(record: FileRecord, onEvent: () => void): fs.FSWatcher[] {
  const folders = [...record.folders.keys()];
  const listed = [...record.folders.values()].flatMap((listing) => ("value" in listing ? listing.value : []));
  const linkTargets = [...listed.map(({ realPath }) => realPath), ...record.realPaths.values()];
  const files = new Set([...record.files.keys(), ...record.realPaths.keys(), ...linkTargets.flatMap((to) => to ?? [])]);
  const parents = [...files, ...folders].map((name) => path.dirname(name));
  return [...new Set([...folders, ...parents])].flatMap((folder) => {
    try {
      const watcher = fs.watch(folder, (event, name) => {
        // Writes to other files, such as an access log in the same folder, change nothing.
        if (event === "rename" || name === null || files.has(path.join(folder, name))) onEvent();
      });
      return watcher.on("error", onEvent);
    } catch {
      // It is missing, or the system has no watches left. The idle looks cover it.
      return [];
    }
  });
}
