import { expect, onTestFinished, test, vi } from "vitest";
import { ConfigLoader } from "../../src/config/loader.ts";

const SECRET = "s".repeat(32);
const configOf = (secret) => ({ origin: "https://o.test", rateLimit: false, auth: { mode: "jwt", secret } });

test("a config is loaded again when a value that it read changes, and not for a new env or a new binding", async () => {
  class Binding {}
  const loader = new ConfigLoader((env) => configOf(env.STORE && env.KEYS.jwt));
  const env = (jwt, more) => ({ KEYS: { jwt }, STORE: new Binding(), ...more });
  const broken = await loader.load(env("short"));
  expect([broken.mistake.message, loader.current(env("short"))]).toEqual([
    expect.stringMatching(/auth.secret/),
    broken,
  ]);
  expect(loader.current(env(SECRET))).toBeUndefined();
  const loaded = await loader.load(env(SECRET));
  expect(loader.current(env(SECRET, { UNREAD: 1 }))).toBe(loaded);
  expect(loader.current(env(SECRET, { ADMIN_TOKEN: "new" }))).toBeUndefined();
  expect([loaded.config.secrets, loaded.reloadAt]).toEqual([[SECRET], Number.POSITIVE_INFINITY]);
});

test("an async config is due again after 5 minutes, and serves on while it cannot be read", async () => {
  vi.useFakeTimers({ now: 0, toFake: ["Date"] });
  const logged = vi.spyOn(console, "error").mockImplementation(() => {});
  onTestFinished(() => void vi.useRealTimers().restoreAllMocks());
  const secrets = [SECRET, "short", "t".repeat(32)];
  const loader = new ConfigLoader(async () => configOf(secrets.shift()));
  const first = await loader.load({});
  expect(first.reloadAt).toBe(300_000);
  vi.setSystemTime(300_000);
  await loader.reload(first, {});
  expect([loader.current({}), first.reloadAt]).toEqual([first, 330_000]);
  expect(logged.mock.calls).toEqual([[expect.stringContaining("config_stale")]]);
  await loader.reload(first, {});
  expect(loader.current({}).config.secrets).toEqual(["t".repeat(32)]);
});
