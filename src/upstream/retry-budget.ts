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
  private warned = false;

  /** `onSpent` is called once in an outage. */
  constructor(private readonly onSpent: () => void) {}

  earn(amount = SHARE): void {
    this.balance = Math.min(RESERVE, this.balance + amount);
    if (this.balance === RESERVE && this.opened === 0) this.warned = false;
  }

  allows(): boolean {
    // Once retries are failing, each one in progress is expected to fail too.
    const expected = this.warned ? this.opened : 0;
    if (this.balance - expected >= 1 && this.opened < MOST_OPEN) return true;
    if (!this.warned) this.onSpent();
    this.warned = true;
    return false;
  }

  open(): void {
    this.opened++;
  }

  close(succeeded: boolean): void {
    this.opened--;
    if (succeeded) this.earn(1);
    else this.balance = Math.max(0, this.balance - 1);
  }
}
