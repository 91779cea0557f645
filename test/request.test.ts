import { expect, test } from "vitest";
import { useServer } from "./support/server.ts";

const server = useServer();

test("a browser at the bare URL is sent to the console, and any other caller gets S3", async () => {
  const visit = await fetch(server.url, { headers: { accept: "text/html,*/*" }, redirect: "manual" });
  expect([visit.status, visit.headers.get("location")]).toEqual([302, "/_/"]);
  expect(await (await server.fetch("/", { headers: { accept: "text/html" } })).text()).toContain(
    "ListAllMyBuckets",
  );
});

test("each request logs one structured line, without its query", async () => {
  const bucket = await server.newBucket();
  const response = await server.fetch(`/${bucket}/missing?response-content-type=not-for-the-log`);
  const id = response.headers.get("x-amz-request-id");
  const lines = () => server.logs.filter((line) => line.includes(id));
  await expect.poll(lines).toHaveLength(1);
  expect(lines()[0]).not.toContain("not-for-the-log");
  expect(JSON.parse(lines()[0])).toMatchObject({
    event: "request",
    method: "GET",
    path: `/${bucket}/missing`,
    operation: "GetObject",
    caller: "root",
    status: 404,
    code: "NoSuchKey",
  });
});
