import { expect, it } from "vitest";
import { useServer } from "../support/server.ts";
import { bucketOn, cliFor, run } from "./support.ts";

const server = useServer();
const varve = cliFor(server);

async function suggestions(line: string, cli = varve) {
  const { out } = await cli("completion", "fish", `--line=${line}`);
  return out.split("\n").flatMap((row) => row.split("\t")[0] || []);
}

it.each([
  ["varve m", ["mv", "mb", "migrate"]],
  ["varve --profile admin admin keys ro", ["rotate"]],
  ["varve sync a b --dry", ["--dryrun"]],
  ["varve admin users list --end", ["--endpoint-url"]],
  ["varve presign x --method ", ["GET", "HEAD", "PUT", "DELETE"]],
  ["varve presign x --method=P", ["--method=PUT"]],
  ["varve completion ", ["bash", "zsh", "fish"]],
  ["varve cp ", []],
  ["varve ls s3://missing/", []],
])("after %j come %j", async (line, words) => {
  expect(await suggestions(line)).toEqual(words);
});

it("offers buckets and keys from the server that the line names, but none with hidden characters", async () => {
  const bucket = await bucketOn(server, { "a b/c": "", "a.txt": "", "a\n": "", "a\u202e": "", other: "" });
  expect(await suggestions(`varve ls s3://${bucket}`)).toEqual([`s3://${bucket}/`]);
  const elsewhere = (...args) => varve(...args, { environment: { AWS_ENDPOINT_URL: "not a URL" } });
  expect(await suggestions(`varve --endpoint-url ${server.url} cp "s3://${bucket}/a`, elsewhere)).toEqual([
    `s3://${bucket}/a b/`,
    `s3://${bucket}/a.txt`,
  ]);
  expect(await run(["completion", "fish", "--line=varve ls s3://"])).toMatchObject({
    code: 0,
    out: "",
    err: "",
  });
});
