import { expect, test } from "vitest";
import { Breaker } from "../../../src/steps/proxy/health.ts";
import { nextTry } from "../../../src/steps/proxy/next-try.ts";

const STATE = { retriesMade: 0, retriesAllowed: 2, msLeft: 5000, request: "read", onFallback: false, fallback: "none" };
const FAILED = { kind: "failed", isPassing: true };
const again = (pauseMs, onFallback = false) => ({ onFallback, pauseMs, needsBudget: true });

test.each([
  ["a read backs off", { retriesMade: 1 }, FAILED, again(200)],
  ["the tries run out", { retriesMade: 2 }, FAILED, undefined],
  ["a Retry-After is waited for", {}, { ...FAILED, retryAfterMs: 4000 }, again(4000)],
  ["one that does not fit ends the tries", {}, { ...FAILED, retryAfterMs: 5000 }, undefined],
  ["a write that may have arrived is not sent again", { request: "write" }, FAILED, undefined],
  ["one that did not is", { request: "write" }, { kind: "unreached" }, again(100)],
  ["a streamed body never is", { request: "streamed" }, { kind: "unreached", isPassing: true }, undefined],
  ["an open breaker spares the origin", { isOriginSpared: true }, FAILED, undefined],
  ["a working fallback is tried at once", { fallback: "works" }, FAILED, { ...again(0, true), needsBudget: false }],
  ["a failing one needs the budget", { fallback: "fails" }, FAILED, again(0, true)],
])("%s", (_, state, outcome, expected) => {
  expect(nextTry({ ...STATE, ...state }, outcome, 1)).toEqual(expected);
});

test("an open breaker lets one probe through at a time, and takes no news from older calls", () => {
  const breaker = new Breaker({ failures: 1, pause: 100 });
  expect([breaker.record("closed", "failed", 0), breaker.record("closed", "worked", 1)]).toEqual(["opened", undefined]);
  expect([40, 100, 599, 600].map((now) => breaker.admit(now, 500))).toEqual([60, "probe", 0, "probe"]);
  expect([breaker.record("probe", "worked", 601), breaker.admit(601, 500)]).toEqual(["closed", "closed"]);
});

test("an upload does not hold the probe against other requests", () => {
  const breaker = new Breaker({ failures: 1, pause: 100 });
  breaker.record("closed", "failed", 0);
  expect([true, true, false].map((isUpload) => breaker.admit(100, 500, isUpload))).toEqual([
    "upload_probe",
    0,
    "probe",
  ]);
});
