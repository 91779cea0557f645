// The worked examples of the Amazon S3 API reference. Every signature here is AWS's own.

import { describe, expect, it } from "vitest";
import { verifyRequest } from "../../../src/worker/auth/verifier.ts";
import { sha256Hex } from "../../support/signer.ts";

const KEY = "AKIAIOSFODNN7EXAMPLE";
const secretFor = () => "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY";
const CREDENTIAL = `${KEY}/20130524/us-east-1/s3/aws4_request`;
const BUCKET = "https://examplebucket.s3.amazonaws.com";
const now = Date.parse("2013-05-24T00:00:00Z");

async function verifyV4(url, signature, { method = "GET", headers = {}, body = undefined } = {}) {
  const signed = {
    "x-amz-content-sha256": sha256Hex(body ?? ""),
    "x-amz-date": "20130524T000000Z",
    ...headers,
  };
  const names = ["host", ...Object.keys(signed)].sort().join(";");
  const authorization = `AWS4-HMAC-SHA256 Credential=${CREDENTIAL},SignedHeaders=${names},Signature=${signature}`;
  const request = new Request(url, { method, headers: { ...signed, authorization }, body });
  const verified = await verifyRequest(request, { secretFor, now });
  return { ...verified, text: Buffer.concat(await Array.fromAsync(verified.body)).toString() };
}

describe("Signature Version 4", () => {
  it.each([
    ["/test.txt", { range: "bytes=0-9" }, "f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41"],
    ["?lifecycle", {}, "fea454ca298b7da1c68078a5d1bdbfbbe0d65c699e0f91ac7a200a0136783543"],
    ["?max-keys=2&prefix=J", {}, "34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7"],
  ])("verifies GET %s", async (target, headers, signature) => {
    expect(await verifyV4(BUCKET + target, signature, { headers })).toMatchObject({ accessKeyId: KEY });
    await expect(verifyV4(`${BUCKET + target}x`, signature, { headers })).rejects.toMatchObject({
      code: "SignatureDoesNotMatch",
    });
  });

  it("verifies a PUT whose key needs escaping", async () => {
    const signature = "98ad721746da40c64f1a55b78f14c238d841ea1380cd77a1b5971af0ece108bd";
    const { text } = await verifyV4(`${BUCKET}/test$file.text`, signature, {
      method: "PUT",
      headers: { date: "Fri, 24 May 2013 00:00:00 GMT", "x-amz-storage-class": "REDUCED_REDUNDANCY" },
      body: "Welcome to Amazon S3.",
    });
    expect(text).toBe("Welcome to Amazon S3.");
  });

  it("verifies a presigned URL", async () => {
    const url =
      `${BUCKET}/test.txt?X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=${encodeURIComponent(CREDENTIAL)}` +
      "&X-Amz-Date=20130524T000000Z&X-Amz-Expires=86400&X-Amz-SignedHeaders=host" +
      "&X-Amz-Signature=aeeed9bbccd4d02ee5c0109b86d86835f995330da4c265957d157751f604d404";
    expect(await verifyRequest(new Request(url), { secretFor, now })).toMatchObject({ carrier: "query" });
  });

  const CHUNKED_URL = "https://s3.amazonaws.com/examplebucket/chunkObject.txt";
  const CHUNKED_HEADERS = {
    "content-encoding": "aws-chunked",
    "x-amz-decoded-content-length": "66560",
    "x-amz-storage-class": "REDUCED_REDUNDANCY",
  };
  const framed = ([first, second, last]) =>
    `10000;chunk-signature=${first}\r\n${"a".repeat(65_536)}\r\n` +
    `400;chunk-signature=${second}\r\n${"a".repeat(1024)}\r\n0;chunk-signature=${last}\r\n`;

  it("verifies a body in signed chunks", async () => {
    const chunks = framed([
      "ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648",
      "0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497",
      "b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9",
    ]);
    const seed = "4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9";
    const { text } = await verifyV4(CHUNKED_URL, seed, {
      method: "PUT",
      headers: {
        ...CHUNKED_HEADERS,
        "content-length": "66824",
        "x-amz-content-sha256": "STREAMING-AWS4-HMAC-SHA256-PAYLOAD",
      },
      body: `${chunks}\r\n`,
    });
    expect(text).toBe("a".repeat(66_560));
  });

  it("verifies signed chunks with a trailer", async () => {
    const chunks = framed([
      "b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
      "1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
      "2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992",
    ]);
    const seed = "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e";
    const signature = "d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435";
    const { trailers } = await verifyV4(CHUNKED_URL, seed, {
      method: "PUT",
      headers: {
        ...CHUNKED_HEADERS,
        "x-amz-content-sha256": "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER",
        "x-amz-trailer": "x-amz-checksum-crc32c",
      },
      body: `${chunks}x-amz-checksum-crc32c:sOO8/Q==\r\nx-amz-trailer-signature:${signature}\r\n\r\n`,
    });
    expect([...trailers]).toEqual([["x-amz-checksum-crc32c", "sOO8/Q=="]]);
  });
});

describe("Signature Version 2", () => {
  const HOST = "https://johnsmith.s3.amazonaws.com";
  const options = (date) => ({ secretFor, virtualBucket: "johnsmith", now: Date.parse(date) });

  it.each([
    ["GET", "/photos/puppy.jpg", "19:36:42", {}, "bWq2s1WEIj+Ydj0vQ697zp+IXMU="],
    [
      "PUT",
      "/photos/puppy.jpg",
      "21:15:45",
      { "content-type": "image/jpeg" },
      "MyyxeRY7whkBe+bq8fHCL/2kKUg=",
    ],
    ["GET", "/?prefix=photos&max-keys=50&marker=puppy", "19:42:41", {}, "htDYFYduRNen8P9ZfE/s9SuKy0U="],
    ["GET", "/?acl", "19:44:46", {}, "c2WLPFtWHVgbEmeEG93a4cG37dM="],
  ])("verifies %s %s on a virtual host", async (method, target, time, more, signature) => {
    const date = `Tue, 27 Mar 2007 ${time} +0000`;
    const headers = { ...more, date, authorization: `AWS ${KEY}:${signature}` };
    const verified = await verifyRequest(new Request(HOST + target, { method, headers }), options(date));
    expect(verified).toMatchObject({ accessKeyId: KEY, version: 2 });
  });

  it.each(["%2B", "+"])("verifies a presigned URL whose plus sign is written %s", async (plus) => {
    const query = `AWSAccessKeyId=${KEY}&Signature=NpgCjnDzrM${plus}WFzoENXmpNDUsSn8%3D&Expires=1175139620`;
    const verified = await verifyRequest(
      new Request(`${HOST}/photos/puppy.jpg?${query}`),
      options("2007-03-28"),
    );
    expect(verified).toMatchObject({ version: 2, carrier: "query" });
  });
});
