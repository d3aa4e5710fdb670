/**
 * The bytes being scanned. One buffer serves every scanner of a thread, because the compiler turns reads of a constant
 * array into bare loads, and because a zero byte can be put after the data: no token holds one, so it ends every loop
 * without a test of the position.
 */

export const WINDOW_SIZE = 64 * 1024;

/** Room for the bytes carried over from the last window, the closing zero, and reads of whole words past it. */
const SLACK = 64;

export const WINDOW: Uint8Array = new Uint8Array(new ArrayBuffer(WINDOW_SIZE + SLACK));
