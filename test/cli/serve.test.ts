import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, statSync } from "node:fs";
import { parseEnv } from "node:util";
import { AwsClient } from "aws4fetch";
import { expect, it, onTestFinished } from "vitest";
import { startProxy } from "../client/proxy.ts";
import { startReceiver } from "../support/receiver.ts";
import { folderWith, run } from "./support.ts";

async function serve(data: string, settings = {}) {
  const child = spawn(process.execPath, ["src/cli/main.ts", "serve", "--port", "0", "--data", data], {
    env: { PATH: process.env.PATH, ...settings },
    stdio: ["ignore", "pipe", "inherit"],
  });
  onTestFinished(() => void child.kill());
  let greeting = "";
  child.stdout.on("data", (chunk) => {
    greeting += chunk;
  });
  await expect.poll(() => greeting.includes("s3 mb") || child.exitCode !== null).toBe(true);
  const pasted = [...greeting.matchAll(/(AWS_\w+)=(\S+)/g)].map(([, name, value]) => [name, value]);
  return { child, greeting, environment: Object.fromEntries(pasted) };
}

const isServing = (url: string) =>
  fetch(`${url}/_/health`).then(
    ({ ok }) => ok,
    () => false,
  );

async function writeWithWebhook({ environment }: Awaited<ReturnType<typeof serve>>, url: string) {
  await run(["admin", "targets", "create", "hook", "--url", url], { environment });
  const {
    AWS_ENDPOINT_URL,
    AWS_ACCESS_KEY_ID: accessKeyId,
    AWS_SECRET_ACCESS_KEY: secretAccessKey,
  } = environment;
  const client = new AwsClient({ accessKeyId, secretAccessKey, service: "s3" });
  const rule = "<Queue>arn:varve:webhook:::hook</Queue><Event>s3:ObjectCreated:*</Event>";
  const body = `<NotificationConfiguration><QueueConfiguration>${rule}</QueueConfiguration></NotificationConfiguration>`;
  for (const path of ["kept?notification", "kept/last"])
    await client.fetch(`${AWS_ENDPOINT_URL}/${path}`, { method: "PUT", body });
}

it("makes credentials once, keeps its data and its events, and takes workerd down with it however it ends", async () => {
  const data = `${folderWith()}/data`;
  const first = await serve(data);
  const saved = readFileSync(`${data}/credentials.env`, "utf8");
  expect(statSync(`${data}/credentials.env`).mode & 0o777).toBe(0o600);
  expect(readFileSync(`${data}/.gitignore`, "utf8")).toContain("/credentials.env");
  expect(first.greeting).toContain(parseEnv(saved).VARVE_BOOTSTRAP_PASSWORD);
  expect((await run(["mb", "s3://kept"], first)).code).toBe(0);
  expect(await run(["serve", "--port", "0", "--data", data])).toMatchObject({
    code: 1,
    err: expect.stringContaining("is using"),
  });
  const receiver = await startReceiver();
  receiver.handle = () => undefined;
  await writeWithWebhook(first, receiver.url);
  first.child.kill("SIGTERM");
  expect(await once(first.child, "exit")).toEqual([0, null]);
  expect(await isServing(first.environment.AWS_ENDPOINT_URL)).toBe(false);

  receiver.handle = () => 200;
  const second = await serve(data, { VARVE_MAX_RATIO: "0.25", VARVE_BOOTSTRAP_PASSWORD: "not-for-logs" });
  expect(readFileSync(`${data}/credentials.env`, "utf8")).toBe(saved);
  expect(second.greeting).not.toContain("not-for-logs");
  await expect.poll(receiver.events).toEqual(["ObjectCreated:Put last"]);
  const nearby = { environment: { VARVE_DATA_DIR: data } };
  expect((await run(["admin", "bucket", "kept", "--json"], nearby)).json().default_max_ratio).toBe(0.25);
  second.child.kill("SIGKILL");
  await expect.poll(() => isServing(second.environment.AWS_ENDPOINT_URL)).toBe(false);
  expect((await run(["ls"], nearby)).err).toContain("No endpoint is set");
});

it("names a bad setting and its allowed values", async () => {
  const result = await run(["serve", "--port", "0"], { environment: { VARVE_MAX_RATIO: "half" } });
  expect(result).toMatchObject({
    code: 2,
    err: 'varve: VARVE_MAX_RATIO must be a number from 0 to 1, not "half".\n',
  });
});

it("names an unknown setting, and a busy port", async () => {
  const { port } = new URL(await startProxy("", () => undefined));
  expect(await run(["serve", "--port", port], { environment: { VARVE_MAXRATIO: "1" } })).toMatchObject({
    code: 1,
    err: expect.stringMatching(`^VARVE_MAXRATIO .* VARVE_MAX_RATIO.\n.*Port ${port} is in use`),
  });
});
