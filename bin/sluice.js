#!/usr/bin/env node
// The `sluice` command of the npm package.
import { fileURLToPath } from "node:url";
import { runBun } from "./bun.js";

const here = (name) => fileURLToPath(new URL(name, import.meta.url));

// Like the compiled binary, it takes nothing from a .env or a bunfig.toml in the current folder.
const isolation = ["--no-env-file", "--no-install", `--config=${here("bunfig.toml")}`];
runBun([...isolation, here("../src/main.ts"), ...process.argv.slice(2)]);
