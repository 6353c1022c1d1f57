import { BlockList } from "node:net";
import { expect, test } from "vitest";
import { isFromAllowedIp } from "../../src/steps/auth/identify.ts";
import { addressGroup, parseIpRange } from "../../src/util/ip.ts";
import { seeded } from "../support/random.js";

const allows = (range, address) =>
  isFromAllowedIp({ headers: new Map(address ? [["cf-connecting-ip", address]] : []) }, [range]);

test("a range holds the addresses that Node's own list says it does", () => {
  const { below, pick } = seeded(1);
  for (let round = 0; round < 2000; round++) {
    const [family, parts, joint, radix, size] = pick([
      ["ipv4", 4, ".", 10, 8],
      ["ipv6", 8, ":", 16, 16],
    ]);
    const draw = () => Array.from({ length: parts }, () => pick([1, 1, 1, 1, 1, 129, 255]).toString(radix)).join(joint);
    const [start, address, length] = [draw(), draw(), below(parts * size + 1)];
    const list = new BlockList();
    list.addSubnet(start, length, family);
    expect(allows(`${start}/${length}`, address), `${address} in ${start}/${length}`).toBe(list.check(address, family));
  }
});

test("mapped IPv4 is IPv4, no address is in any range, and a near miss is no range", () => {
  expect([allows("1.2.3.0/24", "::ffff:1.2.3.4"), allows("::FFFF:102:300/120", "1.2.3.4")]).toEqual([true, true]);
  expect([
    allows("::/0", "1.2.3.4"),
    allows("0.0.0.0/0", "::1"),
    allows("0.0.0.0/0"),
    allows("0.0.0.0/0", "1.2.3.4, 5.6.7.8"),
  ]).not.toContain(true);
  expect(
    ["1.2.3", "1.2.3.4/", "1.2.3.4/33", "01.2.3.4", "::1/129", "*", "", "fe80::1%eth0"].filter(parseIpRange),
  ).toEqual([]);
});

test.each([
  ["192.0.2.1", "192.0.2.1"],
  ["::ffff:192.0.2.1", "192.0.2.1"],
  ["2001:DB8:0:0:1:2:3:4", "2001:db8:0:0::/64"],
  ["2001:db8::9", "2001:db8:0:0::/64"],
  ["2001:db8:0:1::", "2001:db8:0:1::/64"],
  [undefined, "unknown"],
])("%s is limited as %s", (address, group) => {
  expect(addressGroup(address)).toBe(group);
});
