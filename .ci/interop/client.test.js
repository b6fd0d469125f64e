// A client made from the .proto files alone. .ci/clients starts its server.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const definition = protoLoader.loadSync("ordain/v1/ordain.proto", {
  includeDirs: [fileURLToPath(new URL("../../api", import.meta.url))],
  longs: String,
  defaults: true,
});
const { OrdainService } = grpc.loadPackageDefinition(definition).ordain.v1;
const client = new OrdainService(process.env.ORDAIN_ADDR, grpc.credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
after(() => client.close());

const metadata = new grpc.Metadata();
metadata.set("authorization", `Bearer ${process.env.ORDAIN_TOKEN}`);
const options = () => ({ deadline: Date.now() + 60_000 });

// A string in a bytes field would be taken for base64.
const bytes = (text) => Buffer.from(text);
const rows = (items) => items.map(({ key, value }) => `${key}=${value}`);
const call = (method, request) => promisify(client[method]).call(client, request, metadata, options());
const run = async (transaction) => (await call("Txn", { transaction })).result;
const scan = async (request) => (await client.Scan(request, metadata, options()).toArray()).flatMap((batch) => batch.items);
const failsWith = (code, reason) => (error) => error.code === code && error.metadata.get("ordain-reason")[0] === reason;

// begin returns a function that takes one step of an interactive transaction.
async function begin() {
  const stream = client.Interact(metadata, options());
  const responses = stream[Symbol.asyncIterator]();
  const step = async (request) => {
    stream.write(request);
    return (await responses.next()).value;
  };
  await step({ begin: {} });
  return step;
}

test("a transfer commits once and then fails with its reason", async () => {
  const [from, to] = [bytes("acct/1"), bytes("acct/2")];
  await call("Put", { key: from, value: bytes("100") });
  const operations = [
    { require: { ge: { left: { stored: from }, right: { integer: 70 } } } },
    { add: { key: from, delta: { integer: -70 } } },
    { add: { key: to, delta: { integer: 70 } } },
    { get: from },
    { get: to },
  ];
  assert.deepEqual(rows((await run({ operations })).reads), ["acct/1=30", "acct/2=70"]);
  await assert.rejects(run({ operations }), failsWith(grpc.status.FAILED_PRECONDITION, "RequireFailed"));
});

test("of two interactive transactions with write skew, one commits", async () => {
  await run({ script: "put duty/ann 1; put duty/ben 1" });
  const [ann, ben] = [await begin(), await begin()];
  await ann({ delete: bytes("duty/ann") });
  await ben({ delete: bytes("duty/ben") });
  assert.deepEqual(rows((await ann({ scan: { prefix: bytes("duty/") } })).items), ["duty/ben=1"]);
  assert.equal((await ben({ get: bytes("duty/ann") })).read.found, true);
  await ann({ commit: {} });
  await assert.rejects(ben({ commit: {} }), failsWith(grpc.status.ABORTED, "Conflict"));
  assert.deepEqual(rows(await scan({ prefix: bytes("duty/") })), ["duty/ben=1"]);
});

test("a snapshot is read by its id, and validated by a declared transaction", async () => {
  const key = bytes("page");
  await call("Put", { key, value: bytes("old") });
  const at = (await call("Snapshot", {})).timestamp;
  const commit = { operations: [{ unchanged: { key, at, found: true } }, { put: { key, value: { literal: bytes("new") } } }] };
  await run(commit);
  assert.deepEqual(rows(await scan({ prefix: key, options: { at } })), ["page=old"]);
  await assert.rejects(run(commit), failsWith(grpc.status.ABORTED, "Conflict"));
});

test("values at the limit are scanned with the default message size", async () => {
  const value = Buffer.alloc(1 << 20, 0xff);
  for (let i = 0; i < 6; i++) {
    await call("Put", { key: bytes(`large/${i}`), value });
  }
  const items = await scan({ prefix: bytes("large/") });
  assert.equal(items.filter((item) => item.value.equals(value)).length, 6);
});
