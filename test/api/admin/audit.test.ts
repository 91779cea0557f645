import { expect, test } from "vitest";
import { allow } from "../../access/support.ts";
import { useServer } from "../../support/server.ts";
import { failure, statusOf } from "./support.ts";

const server = useServer({ variables: { VARVE_AUDIT_RETENTION_DAYS: "2" } });

const entries = async (query: string) => (await server.api("GET", `/admin/audit?${query}`)).entries;
const total = (found: { count: number }[]) => found.reduce((sum, { count }) => sum + count, 0);

function denyFrom(ip: string, path: string) {
  return statusOf(server, null, `GET ${path}`, { headers: { "cf-connecting-ip": ip } });
}

test("a change is recorded with who, what and from where, and a refused one is not", async () => {
  await server.createUser("ann");
  await server.call("POST", "/admin/users", { name: "ANN" });
  const response = await server.fetch("/_/api/admin/users/ann", {
    method: "PATCH",
    body: '{"disabled": true}',
  });
  expect(await entries("target=ann")).toMatchObject([
    {
      kind: "admin",
      actor: "root",
      action: "user.update",
      ip: "127.0.0.1",
      request_id: response.headers.get("x-amz-request-id"),
      detail: { disabled: true },
    },
    { action: "user.create" },
  ]);
});

test("a change that cannot be recorded does not happen", async () => {
  await server.api("GET", "/whoami");
  await server.sql(
    "CREATE TRIGGER refusing BEFORE INSERT ON audit BEGIN SELECT raise(ABORT, 'no room'); END",
  );
  const refused = await server.call("POST", "/admin/groups", { name: "unrecorded" });
  await server.sql("DROP TRIGGER refusing");
  expect(refused.status).toBeGreaterThanOrEqual(500);
  expect((await server.call("GET", "/admin/groups/unrecorded")).status).toBe(404);
});

test("entries can be filtered and paged", async () => {
  for (const name of ["g1", "g2", "g3"]) await server.api("POST", "/admin/groups", { name });
  const first = await server.api("GET", "/admin/audit?kind=Admin&action=group.&actor=ROOT&ip=&limit=2");
  const second = await server.api("GET", `/admin/audit?action=group.&limit=2&after=${first.next}`);
  expect([...first.entries, ...second.entries].map(({ target }) => target)).toEqual(["g3", "g2", "g1"]);
  expect(second.next).toBeNull();
  for (const query of [
    "since=2999-01-01",
    "until=2001-01-01T00:00:00Z",
    "actor=ann",
    "target=%25",
    "ip=192.0.2.9",
  ]) {
    expect(await entries(query)).toEqual([]);
  }
  expect(await server.call("GET", "/admin/audit?kind=all")).toMatchObject(failure(400, /^kind/));
});

test("denials are recorded, and repeats share a row", async () => {
  const bucket = await server.newBucket();
  await Promise.all(Array.from({ length: 10 }, () => denyFrom("192.0.2.1", `/${bucket}/k`)));
  await expect.poll(async () => total(await entries("ip=192.0.2.1"))).toBe(10);
  const found = await entries("ip=192.0.2.1");
  // Two, if a minute began in between.
  expect(found.length).toBeLessThanOrEqual(2);
  expect(found[0]).toMatchObject({
    kind: "denial",
    actor: "anonymous",
    action: "s3:GetObject",
    target: `${bucket}/k`,
  });
});

test("a full log drops its oldest entry for each new one, but none that an admin made", async () => {
  await server.sql("DELETE FROM audit");
  const maker = server.client(await server.createUser("maker", [allow("s3:CreateBucket", "*")]));
  const [byAdmin, byMaker] = [await server.newBucket(), await server.newBucket(maker)];
  await server.sql(`WITH RECURSIVE n (i) AS (SELECT 3 UNION ALL SELECT i + 1 FROM n WHERE i < 20000)
    INSERT INTO audit (kind, seq, count, at, action, ip, request_id, detail)
    SELECT 'change', i, 1, unixepoch() * 1000, 'filler', '', '', '{}' FROM n`);
  for (let count = 0; count < 3; count++) await server.newBucket(maker);
  expect(await server.sql("SELECT count(*) AS n FROM audit WHERE kind = 'change'")).toEqual([{ n: 20_001 }]);
  expect(
    await server.sql("SELECT target FROM audit WHERE target IN (?, ?, 'maker')", byAdmin, byMaker),
  ).toEqual([{ target: "maker" }, { target: byAdmin }]);
});

test("maintenance removes what is past its retention", async () => {
  await server.sql("DELETE FROM audit");
  for (const [name, days] of Object.entries({ stale: 3, recent: 1 })) {
    await server.createUser(name);
    await server.sql("UPDATE audit SET at = at - ? * 86400000 WHERE target = ?", days, name);
  }
  await server.maintain();
  expect(await server.sql("SELECT target FROM audit WHERE action = 'user.create'")).toEqual([
    { target: "recent" },
  ]);
});
