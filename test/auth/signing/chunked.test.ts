import { createHash } from "node:crypto";
import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { verifyRequest } from "../../../src/worker/auth/verifier.ts";
import { signChunked } from "../../support/signer.ts";
import { ALICE, OBJECT, outcome, receive, secretFor } from "./harness.ts";

const trailers = { "x-amz-checksum-crc32": "NhCmhg==" };
const FRAMINGS = {
  "signed chunks": {},
  "signed chunks and a trailer": { trailers },
  "unsigned chunks and a trailer": { trailers, signed: false },
};

const frame = (options, headers = {}) =>
  signChunked({ url: OBJECT, body: "hello world", headers }, ALICE, { chunkBytes: 6, ...options });
const edit = (request, from, to) => ({
  ...request,
  body: Buffer.from(request.body.toString().replace(from, to)),
});

describe.each(Object.entries(FRAMINGS))("a body of %s", (_, options) => {
  it("decodes however it is cut into chunks and packets", async () => {
    const sizes = fc.integer({ min: 1, max: 700 });
    await fc.assert(
      fc.asyncProperty(
        fc.uint8Array({ maxLength: 600, size: "max" }),
        sizes,
        sizes,
        async (body, chunkBytes, pieceBytes) => {
          const request = signChunked({ url: OBJECT, body }, ALICE, { ...options, chunkBytes });
          const received = await receive(request, { pieceBytes });
          expect(received.bytes).toEqual(Buffer.from(body));
          expect(Object.fromEntries(received.trailers)).toEqual(options.trailers ?? {});
        },
      ),
      { numRuns: 40 },
    );
  });

  it("is incomplete when cut anywhere before its trailer has come", async () => {
    const request = frame(options);
    const firstLineOfTrailer = request.body.indexOf("\n", request.body.lastIndexOf("\r\n0") + 3) + 1;
    for (let length = 0; length <= firstLineOfTrailer + 1; length++) {
      expect(await outcome({ ...request, body: request.body.subarray(0, length) })).toBe("IncompleteBody");
    }
  });

  it.each(["10", "12"])("is incomplete when its 11 bytes are declared as %s", async (length) => {
    expect(await outcome(frame(options, { "x-amz-decoded-content-length": length }))).toBe("IncompleteBody");
  });

  it.each(["5", "7", "-6", "zz", "6".repeat(300)])(
    "is refused when a chunk of 6 bytes says %.4s",
    async (size) => {
      expect(await outcome(edit(frame(options), /^6/, size))).toBe("IncompleteBody");
    },
  );
});

describe("chunk signatures", () => {
  it.each([
    ["a changed byte", "world", "w0rld"],
    ["a dropped chunk", /^.*\r\nhello \r\n/, ""],
    ["swapped chunks", /^(.*\r\n.*\r\n)(.*\r\n.*\r\n)/, "$2$1"],
    ["a missing signature", /;chunk-signature=\w+/, ""],
    ["a changed last signature", /(\n0;chunk-signature=)\w{8}/, "$100000000"],
    ["a changed trailer", "NhCmhg==", "AAAAAA=="],
    ["an unsigned trailer", /x-amz-trailer-signature.*\r\n/, ""],
  ])("catch %s", async (_, from, to) => {
    expect(await outcome(edit(frame({ trailers }), from, to))).toBe("SignatureDoesNotMatch");
  });
});

describe("trailers", () => {
  it("may end their line as minio-go does", async () => {
    expect(await outcome(edit(frame({ trailers }), "==\r\n", "==\n\r\n"))).toBe("accepted");
  });

  it.each([
    ["missing", ""],
    ["unannounced", "$&x-amz-acl:public-read\r\n"],
    ["repeated", "$&$&"],
    ["without a colon", "$&nonsense\r\n"],
    ["endless", `$&${"\r\n".repeat(5000)}`],
  ])("are refused when %s", async (_, replacement) => {
    const request = edit(frame({ trailers, signed: false }), /x-amz-checksum.*\r\n/, replacement);
    expect(await outcome(request)).toBe("MalformedTrailerError");
  });
});

describe("memory", () => {
  it("passes on the bytes of a huge chunk as they arrive, without copying them", async () => {
    const { method, url, headers } = frame({}, { "x-amz-decoded-content-length": String(2 ** 40) });
    const packet = new Uint8Array(1000);
    async function* body() {
      yield Buffer.from(`${(2 ** 40).toString(16)};chunk-signature=${"0".repeat(64)}\r\n`);
      for (;;) yield packet;
    }
    const verified = await verifyRequest(
      { method, url, headers: Object.entries(headers), body: body() },
      { secretFor, createSha256: () => createHash("sha256") },
    );
    const { value } = await verified.body[Symbol.asyncIterator]().next();
    expect(value.buffer).toBe(packet.buffer);
  });

  it("joins tiny chunks, so that they do not keep their framing alive", async () => {
    const options = { trailers, signed: false, chunkBytes: 1 };
    const { method, url, headers, body } = signChunked(
      { url: OBJECT, body: "x".repeat(500) },
      ALICE,
      options,
    );
    const verified = await verifyRequest(new Request(url, { method, headers, body }), { secretFor });
    expect((await Array.fromAsync(verified.body)).map((chunk) => chunk.buffer.byteLength)).toEqual([500]);
  });
});
