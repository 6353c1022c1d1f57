import type { IncomingRequest } from "../../util/http/incoming.ts";
import { type IpRange, isInRange, parseIp, parseIpRange } from "../../util/ip.ts";

/** A key's record is cached, so its list is parsed once. */
const parsed = new WeakMap<string[], IpRange[]>();

/** Goes by the one header that Cloudflare sets and no client can. A request without it is from nowhere. */
export function isFromAllowedIp({ headers }: IncomingRequest, allowed: string[]): boolean {
  const ranges = parsed.get(allowed) ?? allowed.flatMap((text) => parseIpRange(text) ?? []);
  parsed.set(allowed, ranges);
  const address = parseIp(headers.get("cf-connecting-ip") ?? "");
  return address !== undefined && ranges.some((range) => isInRange(address, range));
}
