import type { IncomingRequest } from "../util/http/incoming.ts";

/** What a client's address is limited as: an IPv4 address, or an IPv6 /64, since one customer holds a whole one. */
export function addressGroup(address: string | undefined): string {
  if (!address?.includes(":")) return address ?? "unknown";
  // The URL parser gives every spelling one form, with any IPv4 tail in hexadecimal.
  const host = URL.parse(`http://[${address}]`)?.hostname.slice(1, -1);
  if (host === undefined) return "unknown";
  const [head = [], tail = []] = host.split("::").map((half) => half.split(":").filter(Boolean));
  const groups = [...head, ...Array.from({ length: 8 - head.length - tail.length }, () => "0"), ...tail];
  if (groups.slice(0, 6).join(":") !== "0:0:0:0:0:ffff") return `${groups.slice(0, 4).join(":")}::/64`;
  return groups
    .slice(6)
    .map((group) => Number.parseInt(group, 16))
    .flatMap((pair) => [pair >> 8, pair & 255])
    .join(".");
}

export function clientAddress(request: IncomingRequest): string {
  return addressGroup(request.headers.get("cf-connecting-ip"));
}
