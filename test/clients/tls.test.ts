// The command line against a server with a private certificate, which openssl makes.

import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import net, { type AddressInfo } from "node:net";
import { expect, it, onTestFinished } from "vitest";
import { environmentFor, folderWith, run } from "../cli/support.ts";

async function listen(server: http.Server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

async function startServer(name = "IP:127.0.0.1") {
  const cwd = folderWith();
  const words = `req -x509 -newkey ed25519 -nodes -keyout key -out cert -days 2 -subj /CN=test -addext subjectAltName=${name}`;
  execFileSync("openssl", words.split(" "), { cwd, stdio: "ignore" });
  const [key, cert] = ["key", "cert"].map((file) => readFileSync(`${cwd}/${file}`, "utf8"));
  const host = await listen(
    https.createServer({ key, cert }, (_, response) => response.end("<ListAllMyBucketsResult/>")),
  );
  const list = (args: string[], variables = {}) =>
    run(["ls", ...args], {
      environment: { ...environmentFor(`https://${host}`), AWS_MAX_ATTEMPTS: "1", ...variables },
    });
  return { host, cert, bundle: `${cwd}/cert`, list };
}

async function startTunnel() {
  const targets: string[] = [];
  const proxy = http.createServer().on("connect", ({ url }, socket) => {
    targets.push(url);
    const onward = net.connect(Number(url.split(":")[1]), "127.0.0.1", () =>
      socket.write("HTTP/1.1 200 OK\r\n\r\n"),
    );
    for (const end of [socket, onward]) end.on("error", () => end.destroy());
    socket.pipe(onward).pipe(socket);
  });
  return { HTTPS_PROXY: `http://${await listen(proxy)}`, targets };
}

it("trusts a private authority only when an option, a variable or a profile names it", async () => {
  const { cert, bundle, list } = await startServer();
  const asSaved = Buffer.from(`\ufeffZürich root\n${cert}`.replaceAll("\n", " \r\n"), "utf16le");
  const HOME = folderWith({ ".aws/config": "[default]\nca_bundle = ~/ca.pem\n", "ca.pem": asSaved });
  expect(await list([])).toMatchObject({ code: 1, err: expect.stringContaining("AWS_CA_BUNDLE") });
  expect((await list(["--ca-bundle", bundle], { AWS_CA_BUNDLE: "/none" })).code).toBe(0);
  expect((await list([], { AWS_CA_BUNDLE: bundle })).code).toBe(0);
  expect((await list([], { HOME })).code).toBe(0);
  expect((await list(["--no-verify-ssl"])).code).toBe(0);
  expect((await list([], { AWS_CA_BUNDLE: (await startServer()).bundle })).code).toBe(1);
  expect(await list([], { AWS_CA_BUNDLE: "/none" })).toMatchObject({
    code: 2,
    err: expect.stringContaining("does not exist"),
  });
  expect(await list([], { AWS_CA_BUNDLE: `${HOME}/.aws/config` })).toMatchObject({
    code: 2,
    err: expect.stringContaining("no certificate"),
  });
});

it("goes through HTTPS_PROXY unless NO_PROXY exempts the host, and still checks the certificate", async () => {
  const [{ host, bundle, list }, { HTTPS_PROXY, targets }] = [await startServer(), await startTunnel()];
  expect((await list([], { HTTPS_PROXY, AWS_CA_BUNDLE: bundle, NO_PROXY: "127.0.0.1" })).code).toBe(0);
  expect((await list([], { HTTPS_PROXY, AWS_CA_BUNDLE: bundle })).code).toBe(0);
  expect(targets).toEqual([host]);
  expect((await list([], { HTTPS_PROXY })).code).toBe(1);
  const misnamed = await startServer("DNS:localhost");
  expect((await misnamed.list([], { HTTPS_PROXY, AWS_CA_BUNDLE: misnamed.bundle })).code).toBe(1);
});
