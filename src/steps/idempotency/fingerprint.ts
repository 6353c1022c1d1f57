import type { RequestContext } from "../../request/context.ts";
import type { Claim } from "../../storage/idempotency/record.ts";
import { sha256 } from "../../util/crypto.ts";
import { mediaTypeOf } from "../../util/http/media.ts";
import { toUtf8 } from "../../util/utf8.ts";

const MAX_PARTS = 1000;

function indexOf(bytes: Uint8Array, needle: Uint8Array, from: number): number {
  for (let at = bytes.indexOf(needle[0] ?? 0, from); at >= 0; at = bytes.indexOf(needle[0] ?? 0, at + 1)) {
    if (needle.every((byte, index) => bytes[at + index] === byte)) return at;
  }
  return -1;
}

/** A hash of what stands between a multipart body's boundaries, or `undefined` for any other body. */
async function hashParts(body: Uint8Array, contentType = ""): Promise<string | undefined> {
  const [, quoted, bare] = contentType.match(/^multipart\/.*?;\s*boundary=(?:"([^"]{1,70})"|([^\s;"]{1,70}))/i) ?? [];
  if (!quoted && !bare) return undefined;
  // Only at the start of a line is it a delimiter. The same text within a part is that part's own.
  const delimiter = toUtf8(`\n--${quoted ?? bare}`);
  const opens = delimiter.subarray(1).every((byte, index) => body[index] === byte);
  const hashes: string[] = [];
  for (let from = opens ? delimiter.length - 1 : 0; hashes.length <= MAX_PARTS; ) {
    const to = indexOf(body, delimiter, from);
    hashes.push(await sha256(body.subarray(from, to < 0 ? undefined : to)));
    if (to < 0) return `${mediaTypeOf(contentType)} ${opens} ${hashes.join()}`;
    from = to + delimiter.length;
  }
  return undefined;
}

/** What makes a retry the same request. A form that is encoded afresh differs only in its boundary. */
export async function fingerprintsOf(ctx: RequestContext): Promise<Pick<Claim, "fingerprint" | "formFingerprint">> {
  const { request } = ctx;
  const body = ctx.body.bytes ?? new Uint8Array();
  const target = `${request.method} ${request.pathname}${ctx.withheld.search}`;
  const parts = await hashParts(body, request.headers.get("content-type"));
  return {
    fingerprint: await sha256(`${target} ${await sha256(body)}`),
    formFingerprint: parts && (await sha256(`${target} ${parts}`)),
  };
}
