import {
  convertIPv4BinaryToString,
  convertIPv4MappedIPv6ToIPv4,
  convertIPv4ToBinary,
  convertIPv6ToBinary,
  isIPv4MappedIPv6,
} from "hono/utils/ipaddr";

/** IPv4 addresses stand where IPv6 maps them, so that both spellings of one are equal. */
const MAPPED = 0xffffn << 32n;

export interface IpRange {
  start: bigint;
  /** How many of its last bits are free. */
  free: bigint;
}

export function parseIp(text: string): bigint | undefined {
  try {
    return text.includes(":") ? convertIPv6ToBinary(text) : MAPPED | convertIPv4ToBinary(text);
  } catch {
    return undefined;
  }
}

/** An address, or a range in CIDR notation. */
export function parseIpRange(text: string): IpRange | undefined {
  const [, address = "", length] = text.match(/^([\da-f.:]{2,45})(?:\/(0|[1-9]\d{0,2}))?$/i) ?? [];
  const start = parseIp(address);
  const bits = address.includes(":") ? 128 : 32;
  const free = bits - Number(length ?? bits);
  return start === undefined || free < 0 ? undefined : { start, free: BigInt(free) };
}

export function isInRange(address: bigint, { start, free }: IpRange): boolean {
  // "::/0" means every IPv6 address, and no IPv4 one.
  if (isIPv4MappedIPv6(address) && free > 32n) return false;
  return address >> free === start >> free;
}

/** What a client's address is limited as: an IPv4 address, or an IPv6 /64, since one customer holds a whole one. */
export function addressGroup(address: string | undefined): string {
  if (!address?.includes(":")) return address ?? "unknown";
  const binary = parseIp(address);
  if (binary === undefined) return "unknown";
  if (isIPv4MappedIPv6(binary)) return convertIPv4BinaryToString(convertIPv4MappedIPv6ToIPv4(binary));
  // This spelling names the address's Durable Object, so it must not change.
  const groups = [112n, 96n, 80n, 64n].map((shift) => ((binary >> shift) & 0xffffn).toString(16));
  return `${groups.join(":")}::/64`;
}
