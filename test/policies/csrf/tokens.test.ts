import { expect, test } from "bun:test";
import { Tokens } from "../../../src/policies/csrf/tokens.ts";

const NOW = Date.UTC(2030, 0, 1);
const tokens = new Tokens(["secret"]);

test("a token gives back its time, and its length says nothing of the session", () => {
  const token = tokens.issue("alice", NOW + 0.5);
  expect(tokens.verify("alice", token)).toEqual({ token, issuedAt: NOW, current: true });
  expect(tokens.issue("alice".repeat(100), NOW)).toHaveLength(token.length);
});

test("a change to any one character spoils a token, also just after it was accepted", () => {
  const token = tokens.issue("alice", NOW);
  for (let i = 0; i < token.length; i++) {
    expect(tokens.verify("alice", token)).toBeDefined();
    const changed = token.slice(0, i) + (token[i] === "a" ? "b" : "a") + token.slice(i + 1);
    expect(tokens.verify("alice", changed)).toBeUndefined();
  }
});

test("each of many sessions accepts only its own token", () => {
  const issued = Array.from({ length: 5000 }, (_, i) => tokens.issue(`user${i}`, NOW));
  expect(issued.every((token, i) => tokens.verify(`user${i}`, token))).toBe(true);
  expect(issued.some((token, i) => tokens.verify(`user${i + 1}`, token))).toBe(false);
});
