// A name that is taken again brings none of its last holder's rights.

import { describe, expect, test } from "vitest";
import { parsePolicy } from "../../src/worker/access/index.ts";
import { policyWithout } from "../../src/worker/access/policy/remove-principal.ts";
import { statusOf } from "../api/admin/support.ts";
import { ROOT, useServer } from "../support/server.ts";
import { policy } from "./support.ts";

describe("a policy without the user ann", () => {
  const without = (text: string) => policyWithout(text, { kind: "user", name: "Ann" });
  const sparing = (NotPrincipal) => ({ Effect: "Deny", Principal: undefined, NotPrincipal });

  test.each([
    [[{ Principal: { AWS: ["arn:aws:iam:::user/ANN", "bob"] } }], [{ Principal: { AWS: ["bob"] } }]],
    [[{ Principal: { AWS: "ann", CanonicalUser: "bob" } }], [{ Principal: { CanonicalUser: "bob" } }]],
    [[{ Principal: { AWS: "ann" } }, {}], [{}]],
    [[{}, { Principal: undefined, " principal": { aws: ["ann"] } }], [{}]],
    [[sparing({ AWS: ["ann", "bob"] })], [sparing({ AWS: ["bob"] })]],
    [[sparing({ AWS: "ann" })], [{ Effect: "Deny" }]],
  ])("%j becomes %j", (before, after) => {
    const text = without(policy(...before)) ?? "";
    expect(JSON.parse(text)).toEqual(JSON.parse(policy(...after)));
    expect(parsePolicy(text, "b")).toHaveLength(after.length);
  });

  test("is none, if it was for her alone", () => {
    expect(without(policy({ Principal: { AWS: "ann" } }))).toBeNull();
  });

  test("keeps its very text if it denies her, or is for others", () => {
    const others = { Principal: { AWS: ["anna", "arn:aws:iam:::group/ann"] } };
    const text = ` ${policy({ Effect: "Deny", Principal: { AWS: "ann" } }, others, {})}\n`;
    expect(without(text)).toBe(text);
  });
});

describe("deleting", () => {
  const server = useServer();

  async function bucketFor(...AWS: string[]) {
    const bucket = await server.newBucket();
    await server.put(bucket, "k", "data");
    const body = policy({ Principal: { AWS }, Resource: "*" }).replaceAll("+", "\\u002B");
    expect(await statusOf(server, ROOT, `PUT /${bucket}?policy`, { body })).toBe(204);
    return bucket;
  }

  test("a user takes them out of policies, and leaves the others in", async () => {
    const [first, bob] = [await server.createUser("c+i"), await server.createUser("bob")];
    const [shared, own] = [await bucketFor("c+i", "bob"), await bucketFor("C+I")];
    expect(await statusOf(server, first, `GET /${own}/k`)).toBe(200);
    await server.api("DELETE", "/admin/users/c%2Bi");

    const second = await server.createUser("c+i");
    expect(await statusOf(server, second, `GET /${shared}/k`)).toBe(403);
    expect(await statusOf(server, bob, `GET /${shared}/k`)).toBe(200);
    expect(await statusOf(server, ROOT, `GET /${own}?policy`)).toBe(404);
    const { entries } = await server.api("GET", "/admin/audit?action=user.delete");
    expect(entries[0].detail.policies_changed.sort()).toEqual([shared, own]);
  });

  test("a group takes it off objects, uploads, policies and mapping rules", async () => {
    const member = await server.createUser("member");
    for (const name of ["crew", "staff"]) await server.api("POST", "/admin/groups", { name });
    const rule = { match: "email_domain", value: "example.com", groups: ["CREW", "staff"] };
    await server.api("PUT", "/admin/mapping-rules", { rules: [rule] });
    const [named, bucket] = [await bucketFor("arn:aws:iam:::group/crew"), await server.newBucket()];
    const headers = { "x-varve-group": "Crew", "x-varve-mode": "660" };
    await statusOf(server, ROOT, `PUT /${bucket}/k`, { headers, body: "data" });
    await statusOf(server, ROOT, `PUT /${bucket}?acl`, { headers });
    const started = await server.fetch(`/${bucket}/big?uploads`, { method: "POST", headers });
    const upload = /<UploadId>(\w+)/.exec(await started.text())?.[1];
    const lines = [
      `GET /${named}/k`,
      `GET /${bucket}/k`,
      `GET /${bucket}`,
      `GET /${bucket}/big?uploadId=${upload}`,
    ];
    const statuses = () => Promise.all(lines.map((line) => statusOf(server, member, line)));
    await server.api("PATCH", "/admin/groups/crew", { members: ["member"] });
    expect(await statuses()).toEqual([200, 200, 200, 200]);

    await server.api("DELETE", "/admin/groups/crew");
    await server.api("POST", "/admin/groups", { name: "crew", members: ["member"] });
    expect(await statuses()).toEqual([403, 403, 403, 403]);
    expect((await server.api("GET", "/admin/mapping-rules")).rules).toMatchObject([{ groups: ["staff"] }]);
  });
});
