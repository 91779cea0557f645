import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { startReceiver } from "../../support/receiver.ts";
import { startServer } from "../../support/server.ts";
import { failure } from "./support.ts";

const [FIRST, SECOND] = ["aa".repeat(32), "bb".repeat(32)];

test("the master key can be lost, found again and rotated", async () => {
  const dataDirectory = await mkdtemp(join(tmpdir(), "varve-master-key-"));
  const server = await startServer({ dataDirectory, variables: { VARVE_MASTER_KEY: FIRST } });
  onTestFinished(async () => {
    await server.stop();
    await rm(dataDirectory, { recursive: true });
  });
  const restart = async (VARVE_MASTER_KEY: string, VARVE_OLD_MASTER_KEYS = "") => {
    await server.stop();
    await server.start({ dataDirectory, variables: { VARVE_MASTER_KEY, VARVE_OLD_MASTER_KEYS } });
  };
  const ann = await server.createUser("ann");
  await server.api("POST", "/admin/providers", {
    id: "google",
    kind: "google",
    client_id: "id",
    client_secret: "secret",
  });
  const receiver = await startReceiver();
  await server.api("POST", "/admin/targets", { name: "hook", kind: "webhook", url: receiver.url });
  const whoami = () => server.call("GET", "/whoami", undefined, ann);

  await restart("");
  expect(await whoami()).toMatchObject(failure(503, /VARVE_MASTER_KEY is not set/));
  expect(await server.call("POST", "/admin/users", { name: "bob" })).toMatchObject(
    failure(503, /openssl rand/),
  );
  expect(await server.api("GET", "/admin/master-key")).toEqual({
    key_id: null,
    current: 0,
    old: 0,
    unreadable: [ann.accessKeyId, "provider google", "target hook"],
  });

  await restart(SECOND);
  expect((await server.api("POST", "/admin/master-key/reseal")).unreadable).toHaveLength(3);

  await restart(SECOND, FIRST);
  await server.createUser("bob");
  expect((await whoami()).status).toBe(200);
  expect(await server.api("GET", "/admin/master-key")).toMatchObject({ current: 1, old: 3, unreadable: [] });
  expect(await server.api("POST", "/admin/master-key/reseal")).toMatchObject({
    current: 4,
    old: 0,
    unreadable: [],
  });
  const { entries } = await server.api("GET", "/admin/audit?action=master-key.reseal");
  expect(entries[0].detail).toEqual({ access_keys: 1, providers: 1, targets: 1 });

  await restart(SECOND);
  expect((await whoami()).status).toBe(200);
  expect(await server.api("POST", "/admin/targets/hook/test")).toEqual({ ok: true, error: null });
});
