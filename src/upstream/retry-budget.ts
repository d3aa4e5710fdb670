/** What a quiet upstream has in hand, and the most that any can save up. */
const RESERVE = 20;
/** What each request adds, and so the share of extra requests in a lasting outage. */
const SHARE = 0.1;
/** This bounds the retries whose failure is not known yet, and the replies that they hold. */
const MOST_OPEN = 256;

/**
 * Keeps retries from multiplying an outage. Only those that fail are charged, so one bad member among good ones can be
 * covered for indefinitely.
 */
export class RetryBudget {
  private balance = RESERVE;
  private opened = 0;
  private spent = false;

  /** `onSpent` is called once in an outage. */
  constructor(private readonly onSpent: () => void) {}

  earn(): void {
    this.balance = Math.min(RESERVE, this.balance + SHARE);
    if (this.balance === RESERVE && this.opened === 0) this.spent = false;
  }

  allows(): boolean {
    // Once retries are failing, each one in progress is expected to fail too.
    const expected = this.spent ? this.opened : 0;
    if (this.balance - expected >= 1) return this.opened < MOST_OPEN;
    if (!this.spent) this.onSpent();
    this.spent = true;
    return false;
  }

  open(): void {
    this.opened++;
  }

  close(succeeded: boolean): void {
    this.opened--;
    this.balance = Math.max(0, Math.min(RESERVE, this.balance + (succeeded ? 1 : -1)));
    if (this.balance === RESERVE) this.spent = false;
  }
}
