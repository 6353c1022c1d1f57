import { convertIPv4ToBinary, convertIPv6ToBinary } from "hono/utils/ipaddr";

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
  if (address >> 32n === 0xffffn && free > 32n) return false;
  return address >> free === start >> free;
}
