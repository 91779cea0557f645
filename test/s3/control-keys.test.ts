import { expect, it } from "vitest";
import { createClient, listObjectsPage, upload } from "../../src/client/index.ts";
import { parseDocument } from "../../src/worker/s3/xml/read.ts";
import { md5 } from "../support/data.ts";
import { ROOT, useServer } from "../support/server.ts";

const server = useServer();
const KEYS = ["a\x10", "a\0", "a\uffff", "a\r", "a%10", "a&#x10;", "a\ufdd0\u0110"];

it.each([
  ["a\x10", "a\x10"],
  ["a&#x10;", "a\x10"],
  ["a&#016;", "a\x10"],
  ["a&#0;", "a\0"],
  ["a&#xFFFF;", "a\uffff"],
  ["a&#13;", "a\r"],
  ["<![CDATA[a\x10]]>", "a\x10"],
  ["<![CDATA[a&#x10;]]>", "a&#x10;"],
  ["a&amp;#x10;", "a&#x10;"],
  ["a&#xfdd0;\u0110", "a\ufdd0\u0110"],
  ["a<!-- <![CDATA[ -->&#xfdd0;\u0110", "a\ufdd0\u0110"],
  ["a<?note <![CDATA[ ?>&#xfdd0;\u0110", "a\ufdd0\u0110"],
])("DeleteObjects reads %j as the key %j, and deletes no other", async (spelling, meant) => {
  const [client, bucket] = [
    createClient({ endpoint: server.url, credentials: ROOT }),
    await server.newBucket(),
  ];
  await Promise.all(KEYS.map((key) => upload(client, { bucket, key }, "", { packing: false })));
  // Some serializers end each line with a reference.
  const body = `<Delete>&#13;\n<Object><Key>${spelling}</Key></Object></Delete>`;
  const headers = { "content-md5": Buffer.from(md5(Buffer.from(body)), "hex").toString("base64") };
  expect((await server.fetch(`/${bucket}?delete`, { method: "POST", body, headers })).status).toBe(200);
  const left = (await listObjectsPage(client, bucket)).objects.map(({ key }) => key);
  expect(KEYS.filter((key) => !left.includes(key))).toEqual([meant]);
});

it("DeleteObjects reports a failed key with a control character in XML that any parser reads", async () => {
  const bucket = await server.newBucket();
  const body = '<Delete><Object><Key>a&#x10;</Key><ETag>"other"</ETag></Object></Delete>';
  const text = await (await server.fetch(`/${bucket}?delete`, { method: "POST", body })).text();
  const error = parseDocument(text, "DeleteResult").required("Error");
  expect([error.required("Key").text, error.required("Code").text]).toEqual(["a%10", "NoSuchKey"]);
});
