import { expect, test } from "vitest";
import { addressGroup } from "../../src/request/address.ts";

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
