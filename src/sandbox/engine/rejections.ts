import { type Heap, Held } from "./heap.ts";
import type { Pointer, QuickJs } from "./quickjs.ts";

const MOST_TRACKED = 64;

/** The promises that were rejected in the present run, and that nothing has handled yet. */
export class Rejections {
  /** By the address of the object, each with a reference of the host's. */
  private readonly promises = new Map<Pointer, Pointer>();

  constructor(
    private readonly c: QuickJs,
    private readonly context: Pointer,
    private readonly heap: Heap,
  ) {}

  get size(): number {
    return this.promises.size;
  }

  note(object: Pointer, isHandled: boolean): void {
    const held = this.promises.get(object);
    if (isHandled && held !== undefined) {
      this.promises.delete(object);
      this.heap.free(held);
    } else if (!isHandled && this.promises.size < MOST_TRACKED) {
      this.promises.set(object, this.heap.hold(object));
    }
  }

  /** Their reasons, which the caller frees. */
  take(): Held[] {
    const promises = [...this.promises.values()];
    this.promises.clear();
    return promises.map((promise) => {
      const reason = this.c._QTS_PromiseResult(this.context, promise);
      this.heap.free(promise);
      return new Held(reason);
    });
  }

  /** After a restore, when they are void. */
  forget(): void {
    this.promises.clear();
  }
}
