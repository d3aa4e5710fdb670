import { setDefaultTimeout } from "bun:test";

// Many tests start real processes, on machines that may be busy.
setDefaultTimeout(60_000);
