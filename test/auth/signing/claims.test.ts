import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { verifyForm } from "../../../src/worker/auth/verifier.ts";
import { OPERATIONS } from "../../../src/worker/s3/operation-table.ts";
import { presignV2, presignV4, signFormV2, signFormV4, signV2, signV4 } from "../../support/signer.ts";
import { ALICE, OBJECT, outcome, receive, secretFor, withHeaders } from "./harness.ts";

const minutesAgo = (minutes) => new Date(Date.now() - minutes * 60_000);
const WRONG = { ...ALICE, secretAccessKey: "wrong" };
const SIGNERS = Object.entries({ signV4, presignV4, signV2, presignV2 });

describe.each(SIGNERS)("a request made by %s", (_, sign) => {
  const put = { method: "PUT", url: OBJECT, headers: { "x-amz-meta-a": "1" }, body: "hello" };

  it("names its signer and keeps its body", async () => {
    const { accessKeyId, bytes } = await receive(sign(put, ALICE));
    expect([accessKeyId, bytes.toString()]).toEqual(["ALICE", "hello"]);
  });

  it("needs the right secret and a known key", async () => {
    expect(await outcome(sign(put, WRONG))).toBe("SignatureDoesNotMatch");
    expect(await outcome(sign(put, { ...ALICE, accessKeyId: "BOB" }))).toBe("InvalidAccessKeyId");
  });

  it("cannot be turned to another use", async () => {
    const signed = sign(put, ALICE);
    const separator = signed.url.includes("?") ? "&" : "?";
    for (const changed of [
      { ...signed, method: "DELETE" },
      { ...signed, url: signed.url.replace("/key", "/other") },
      { ...signed, url: signed.url.replace("/key", "/key/") },
      { ...signed, url: `${signed.url}${separator}acl` },
      { ...signed, url: `${signed.url}${separator}x-amz-acl=public-read` },
      withHeaders(signed, { "x-amz-meta-a": "2" }),
      withHeaders(signed, { "x-amz-meta-a": undefined }),
    ]) {
      expect(await outcome(changed)).toBe("SignatureDoesNotMatch");
    }
  });

  it("verifies for any key", async () => {
    await fc.assert(
      fc.asyncProperty(fc.string({ unit: "grapheme", minLength: 1 }), async (key) => {
        const url = `${OBJECT}/${key.split("/").map(encodeURIComponent).join("/")}`;
        expect(await outcome(sign({ url }, ALICE))).toBe("accepted");
      }),
      { numRuns: 40 },
    );
  });
});

describe("version 4", () => {
  it.each(["auto", "US", "eu-west-3", ""])("accepts the region '%s'", async (region) => {
    expect(await outcome(signV4({ url: OBJECT }, ALICE, { region }))).toBe("accepted");
  });

  it("sorts a query by name before value, whatever order it is sent in", async () => {
    expect(await outcome(signV4({ url: `${OBJECT}?a-b=1&a=2&a=1&b&c=x+y%2B` }, ALICE))).toBe("accepted");
  });

  it.each([
    [14, "accepted"],
    [16, "RequestTimeTooSkewed"],
    [-16, "RequestTimeTooSkewed"],
  ])("judges a header signed %i minutes ago", async (minutes, expected) => {
    expect(await outcome(signV4({ url: OBJECT }, ALICE, { date: minutesAgo(minutes) }))).toBe(expected);
  });

  it.each([
    [60, 7200, "accepted"],
    [60, 3599, "AccessDenied"],
    [0, 0, "AccessDenied"],
    [0, -7, "AccessDenied"],
    [-60, 7200, "AccessDenied"],
    [0, 604_800, "accepted"],
    [0, 604_801, "AuthorizationQueryParametersError"],
  ])("judges a URL signed %i minutes ago for %i seconds", async (minutes, expiresIn, expected) => {
    const signed = presignV4({ url: OBJECT }, ALICE, { date: minutesAgo(minutes), expiresIn });
    expect(await outcome(signed)).toBe(expected);
  });

  it.each(["x-amz-acl", "x-amz-copy-source", "x-varve-mode"])("refuses an unsigned %s", async (name) => {
    for (const sign of [signV4, presignV4]) {
      await expect(receive(withHeaders(sign({ url: OBJECT }, ALICE), { [name]: "x" }))).rejects.toMatchObject(
        {
          code: "AccessDenied",
          details: { HeadersNotSigned: name },
        },
      );
    }
  });

  it("binds the host", async () => {
    const signed = signV4({ url: OBJECT }, ALICE);
    const moved = withHeaders(
      { ...signed, url: OBJECT.replace("s3.", "other.") },
      { host: "other.example.com" },
    );
    expect(await outcome(moved)).toBe("SignatureDoesNotMatch");
  });

  it("checks a signed body, and leaves an unsigned one alone", async () => {
    const put = { method: "PUT", url: OBJECT, body: "hello" };
    const swapped = (payloadHash) => ({ ...signV4(put, ALICE, { payloadHash }), body: Buffer.from("HELLO") });
    expect(await outcome(swapped(undefined))).toBe("XAmzContentSHA256Mismatch");
    expect(await outcome(swapped(null))).toBe("SignatureDoesNotMatch");
    expect(await outcome(swapped("UNSIGNED-PAYLOAD"))).toBe("accepted");
    expect(await outcome(swapped("something else"))).toBe("InvalidArgument");
  });

  it("reads at most 1 MiB ahead for a signer that does not declare the hash", async () => {
    const put = (size) =>
      signV4({ method: "PUT", url: OBJECT, body: Buffer.alloc(size) }, ALICE, { payloadHash: null });
    expect((await receive(put(2 ** 20))).bytes.length).toBe(2 ** 20);
    expect(await outcome(put(2 ** 20 + 1))).toBe("InvalidRequest");
  });

  it("shows what it signed, unless that would reveal a cookie", async () => {
    const details = (headers) =>
      receive(signV4({ url: OBJECT, headers }, WRONG)).catch((error) => error.details);
    expect((await details({})).CanonicalRequest).toMatch(/^GET\n\/bucket\/key\n/);
    expect(JSON.stringify(await details({ cookie: "session=private" }))).not.toContain("private");
    expect(JSON.stringify(await details({ "cf-access-jwt-assertion": "private" }))).not.toContain("private");
  });

  it.each([
    ["another service", (text) => text.replace("/s3/", "/iam/"), "AuthorizationHeaderMalformed"],
    ["another day", (text) => text.replace(/\/\d{8}\//, "/20200101/"), "AuthorizationHeaderMalformed"],
    ["no signature", (text) => text.replace(/, Signature=.*/, ""), "AuthorizationHeaderMalformed"],
    ["a short signature", (text) => text.slice(0, -1), "SignatureDoesNotMatch"],
    ["a long signature", (text) => `${text}0`, "SignatureDoesNotMatch"],
    ["an unsigned host", (text) => text.replace("host;", ""), "AccessDenied"],
    ["another scheme", () => "Bearer token", "InvalidArgument"],
    ["no colon", () => "AWS HAHAHA", "InvalidArgument"],
  ])("refuses an Authorization header with %s", async (_, change, code) => {
    const signed = signV4({ url: OBJECT }, ALICE);
    expect(await outcome(withHeaders(signed, { authorization: change(signed.headers.authorization) }))).toBe(
      code,
    );
  });

  it("refuses a URL that lacks a parameter, or is signed by header too", async () => {
    const signed = presignV4({ url: OBJECT }, ALICE);
    const url = signed.url.replace(/&X-Amz-Date=\w+/, "");
    expect(await outcome({ ...signed, url })).toBe("AuthorizationQueryParametersError");
    expect(await outcome(signV4(signed, ALICE))).toBe("InvalidArgument");
  });
});

describe("version 2", () => {
  it.each([
    ["Bad Date", "AccessDenied"],
    ["", "AccessDenied"],
    ["Tue, 07 Jul 1950 21:53:04 GMT", "AccessDenied"],
    ["Tue, 07 Jul 2010 21:53:04 GMT", "RequestTimeTooSkewed"],
    ["Tue, 07 Jul 9999 21:53:04 GMT", "RequestTimeTooSkewed"],
  ])("refuses the x-amz-date '%s'", async (date, code) => {
    expect(await outcome(signV2({ url: OBJECT, headers: { "x-amz-date": date } }, ALICE))).toBe(code);
  });

  it("signs sub-resources in order, and no other parameter", async () => {
    const url = `${OBJECT}?uploadId=a%2Bb&x-id=UploadPart&partNumber=2`;
    expect(await outcome(signV2({ url }, ALICE, "/bucket/key?partNumber=2&uploadId=a+b"))).toBe("accepted");
  });

  it.each([
    ["/bucket", "/bucket/"],
    ["/bucket?list-type=2&prefix=a", "/bucket?list-type=2"],
    ["/bucket/key?tagging&versionId=1", "/bucket/key?tagging?tagging&versionId=1"],
  ])("accepts %s as botocore signs it", async (target, resource) => {
    expect(await outcome(signV2({ url: `https://s3.example.com${target}` }, ALICE, resource))).toBe(
      "accepted",
    );
  });

  it("lets no URL be turned into another operation that changes something", async () => {
    const { url, ...signed } = presignV2({ method: "PUT", url: OBJECT }, ALICE);
    const names = Object.values(OPERATIONS).flatMap(
      ([pattern, built]) => (built && /^(?:PUT|POST|DELETE) \/bucket\S*\?([\w-]+)/.exec(pattern)?.[1]) ?? [],
    );
    expect(names).toContain("legal-hold");
    for (const name of new Set(names)) {
      for (const changed of [`${url}&${name}`, url.replace("?", `?${name}&`), url.replace("?", `?&${name}&`)])
        expect(await outcome({ ...signed, url: changed }), changed).toBe("SignatureDoesNotMatch");
    }
  });

  it("takes a newer sub-resource however it is signed, and unsigned only beside a header's signature", async () => {
    const request = { method: "PUT", url: `${OBJECT}?retention&versionId=1` };
    const [plain, botocore] = ["/bucket/key?retention&versionId=1", "/bucket/key?retention?versionId=1"];
    for (const resource of [plain, botocore])
      expect(await outcome(presignV2(request, ALICE, { resource }))).toBe("accepted");
    for (const resource of [plain, botocore, "/bucket/key?versionId=1"])
      expect(await outcome(signV2(request, ALICE, resource))).toBe("accepted");
  });

  it("takes x-amz- parameters of a URL for the headers that were signed", async () => {
    const signed = presignV2(
      { url: `${OBJECT}?x-amz-acl=private`, headers: { "x-amz-acl": "private" } },
      ALICE,
    );
    expect(await outcome(signed)).toBe("accepted");
    expect(await outcome(withHeaders(signed, { "x-amz-acl": undefined }))).toBe("accepted");
    expect(await outcome(withHeaders(signed, { "x-amz-acl": "public-read" }))).toBe("SignatureDoesNotMatch");
  });

  it("refuses a URL that has expired, or comes with a header that it cannot sign", async () => {
    expect(await outcome(presignV2({ url: OBJECT }, ALICE, { expiresIn: -1 }))).toBe("AccessDenied");
    expect(await outcome(presignV2({ url: OBJECT, headers: { "x-varve-mode": "777" } }, ALICE))).toBe(
      "AccessDenied",
    );
  });
});

describe.each(Object.entries({ signFormV4, signFormV2 }))("a form made by %s", (_, sign) => {
  const policy = { expiration: "2100-01-01T00:00:00Z", conditions: [{ bucket: "bucket" }] };
  const verify = (fields) => verifyForm(Object.entries(fields), { secretFor });

  it("names its signer", async () => {
    expect(await verify(sign(policy, ALICE))).toMatchObject({ accessKeyId: "ALICE", carrier: "form" });
  });

  it("is refused with another policy", async () => {
    const fields = { ...sign(policy, ALICE), policy: btoa("{}") };
    await expect(verify(fields)).rejects.toMatchObject({ code: "SignatureDoesNotMatch" });
  });

  it("is refused without any one of its fields", async () => {
    const fields = sign(policy, ALICE);
    for (const name of Object.keys(fields)) {
      await expect(verify({ ...fields, [name]: undefined })).rejects.toMatchObject({
        code: "InvalidArgument",
      });
    }
  });
});
