import { toUtf8 } from "./utf8.ts";

const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0"));
const BASE62 = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
const BASE32 = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";

export function toHex(bytes: Uint8Array): string {
  let hex = "";
  for (const byte of bytes) hex += HEX[byte];
  return hex;
}

export async function sha256(data: string | Uint8Array): Promise<string> {
  const digest = await crypto.subtle.digest("SHA-256", typeof data === "string" ? toUtf8(data) : data);
  return toHex(new Uint8Array(digest));
}

/** Compares digests, so that the time taken tells neither the secret's content nor its length. */
export async function sameSecret(given: string, expected: string): Promise<boolean> {
  return crypto.subtle.timingSafeEqual(toUtf8(await sha256(given)), toUtf8(await sha256(expected)));
}

/** Letters and digits that look random to anyone who lacks `secret`, and are the same each time for whoever has it. */
export async function derivedBase62(secret: string, length: number): Promise<string> {
  let text = "";
  for (let block = 0; text.length < length; block++) {
    const bytes = new Uint8Array(await crypto.subtle.digest("SHA-256", toUtf8(`${block} ${secret}`)));
    // 248 is 4 × 62: keeping the bytes above it would favour the first eight characters.
    for (const byte of bytes) if (byte < 248) text += BASE62[byte % 62];
  }
  return text.slice(0, length);
}

// Filled for 256 ids at a time, because each request makes one.
const noise = new Uint8Array(4096);
let spent = noise.length;

/** The ten characters that start every ULID of this time, and so sort before them all. */
export function lowestId(time: number): string {
  let id = "";
  for (let rest = Math.max(0, time); id.length < 10; rest = Math.floor(rest / 32)) id = BASE32[rest % 32] + id;
  return id;
}

/** The time that a ULID starts with. */
export function timeOfId(id: string): number {
  return [...id.slice(0, 10)].reduce((time, digit) => time * 32 + BASE32.indexOf(digit), 0);
}

/** A ULID: ten characters of time, so that ids sort by it, then eighty random bits. */
export function sortableId(time: number): string {
  let id = lowestId(time);
  if (spent === noise.length) {
    crypto.getRandomValues(noise);
    spent = 0;
  }
  for (const end = spent + 16; spent < end; spent++) id += BASE32[(noise[spent] ?? 0) % 32];
  return id;
}
