import fs from "node:fs";
import path from "node:path";
import type { Log } from "../runtime/log.ts";

/** Names the process that serves, for a service manager that must follow a replacement. */
export class PidFile {
  private readonly file: string;
  /** It is written under this name first, so that no reader finds it empty. */
  private readonly draft: string;

  constructor(
    file: string,
    private readonly log: Log,
  ) {
    this.file = path.resolve(file);
    this.draft = `${this.file}.${process.pid}`;
  }

  /** Throws an Error fit for the operator, so that a start can fail before it touches a port. */
  tryWriting(): void {
    try {
      if (fs.statSync(this.file, { throwIfNoEntry: false })?.isFile() === false) throw new Error("it is not a file");
      this.writeDraft();
      fs.rmSync(this.draft);
    } catch (error) {
      throw new Error(`cannot write the pid file ${this.file}: ${(error as Error).message}`);
    }
  }

  publish(): void {
    try {
      this.writeDraft();
      fs.renameSync(this.draft, this.file);
    } catch (error) {
      this.log.error("the pid file was not written", { file: this.file, error: (error as Error).message });
    }
  }

  /** Removes it, unless it names another process. */
  [Symbol.dispose](): void {
    try {
      if (Number(fs.readFileSync(this.file, "utf8")) === process.pid) fs.rmSync(this.file);
    } catch {
      // It was never written, or someone else has removed it.
    }
  }

  private writeDraft(): void {
    fs.rmSync(this.draft, { force: true });
    fs.writeFileSync(this.draft, `${process.pid}\n`, { flag: "wx", mode: 0o644 });
  }
}
