import { readFileSync } from "node:fs";
import * as sdk from "@aws-sdk/client-s3";
import { describe, expect, it } from "vitest";
import { CSRF_HEADER } from "../../src/contract/sign-in.ts";
import { OPERATIONS } from "../../src/worker/s3/operation-table.ts";
import { BOOTSTRAP_PASSWORD } from "../support/server.ts";
import { send } from "../support/signer.ts";
import { rawOutcome, useS3 } from "./support.ts";

const t = useS3();
const ROWS = Object.entries(OPERATIONS).map(([name, [pattern, operation]]) => ({ name, pattern, operation }));

describe("the operation table", () => {
  it("has every operation of the SDK but two that go to other hosts", () => {
    const names = Object.keys(sdk).flatMap((name) => /^(\w+)Command$/.exec(name)?.[1] ?? []);
    expect(names.filter((name) => !(name in OPERATIONS)).sort()).toEqual([
      "ListDirectoryBuckets",
      "WriteGetObjectResponse",
    ]);
  });

  it("is the one in the docs", () => {
    const page = readFileSync("docs/compatibility.md", "utf8");
    const section = (heading: string) => page.split(`\n### ${heading}\n`)[1]?.split("\n#")[0] ?? "";
    const built = [...section("Built").matchAll(/^\| `(\w+)` \| `([\w:]+)`/gm)].map(
      ([, name, action]) => `${name} ${action}`,
    );
    const unbuilt = [...section("Not built").matchAll(/`(\w+)`/g)].map(([, name]) => name);
    expect(built.sort()).toEqual(
      ROWS.flatMap(({ name, operation }) => (operation ? `${name} ${operation.action}` : [])).sort(),
    );
    expect(unbuilt.sort()).toEqual(ROWS.flatMap(({ name, operation }) => (operation ? [] : name)).sort());
  });

  it("answers 501, by name, to each operation that is not built, and changes nothing", async () => {
    await t.server.put(t.Bucket, "key", "old");
    for (const { name, pattern } of ROWS.filter(({ operation }) => !operation)) {
      const [method = "", path = ""] = pattern.split(" /bucket");
      const { status, text } = await t.raw(method, path, {}, method === "PUT" ? "<New/>" : "");
      expect([status, text]).toEqual([501, expect.stringContaining(`implement ${name}.`)]);
    }
    expect(await t.text("key")).toBe("old");
  });

  it("never takes a stray sub-resource for an upload or a deletion", async () => {
    await t.server.put(t.Bucket, "k", "old");
    for (const query of [
      "future-thing",
      "lifecycle",
      "uploads",
      "acl&tagging",
      "partNumber=1",
      "versionId=null",
    ]) {
      expect([query, (await t.raw("PUT", `/k?${query}`, {}, "new")).status >= 400]).toEqual([query, true]);
    }
    expect(await rawOutcome(t.raw("DELETE", "/k?acl"))).toBe("501 NotImplemented");
    expect(await rawOutcome(t.raw("PUT", "/k", { "x-amz-write-offset-bytes": "3" }, "new"))).toBe(
      "501 NotImplemented",
    );
    expect(await rawOutcome(t.raw("PATCH", "/k", {}, "new"))).toBe("405 MethodNotAllowed");
    expect((await t.raw("GET", "/k?x-id=DeleteObject&1700000000")).text).toBe("old");
  });
});

describe("the console's mount", () => {
  it("is the same endpoint for a session cookie, which counts nowhere else", async () => {
    const csrf = { [CSRF_HEADER]: "1" };
    const body = JSON.stringify({ password: BOOTSTRAP_PASSWORD });
    const signedIn = await send({
      method: "POST",
      url: `${t.server.url}/_/api/sign-in`,
      headers: { ...csrf, "content-type": "application/json" },
      body,
    });
    const cookie = String(signedIn.headers["set-cookie"]?.[0]).split(";")[0] ?? "";
    const url = `${t.server.url}/_/api/s3/${t.Bucket}/k`;
    expect(await rawOutcome(send({ method: "PUT", url, headers: { cookie }, body: "x" }))).toBe(
      "403 AccessDenied",
    );
    await send({
      method: "PUT",
      url,
      headers: { cookie, ...csrf, "cache-control": "public, max-age=60" },
      body: "mounted",
    });
    expect(await send({ url, headers: { cookie } })).toMatchObject({
      text: "mounted",
      headers: { "cache-control": "private, no-cache, no-transform" },
    });
    expect(await rawOutcome(t.raw("GET", "/k", { cookie }, "", null))).toBe("403 AccessDenied");

    const CORSRules = [{ AllowedOrigins: ["https://*"], AllowedMethods: ["GET"] }];
    await t.s3.putBucketCors({ Bucket: t.Bucket, CORSConfiguration: { CORSRules } });
    const foreign = await send({ url, headers: { cookie, origin: "https://other.test" } });
    expect(foreign.headers).not.toHaveProperty("access-control-allow-origin");
  });
});
