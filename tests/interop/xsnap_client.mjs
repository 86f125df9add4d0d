// Drives a worker with the real @agoric/xsnap client, and prints what it saw as JSON.
// Usage: node xsnap_client.mjs PACKAGES_FOLDER SCENARIO WORKER_COMMAND...
import childProcess from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import { pathToFileURL } from 'node:url';

const [packages, scenario, program, ...options] = process.argv.slice(2);
const { resolve } = createRequire(`${packages}/`);
await import(pathToFileURL(resolve('@endo/init')));
const { xsnap } = await import(pathToFileURL(resolve('@agoric/xsnap')));

const text = bytes => new TextDecoder().decode(bytes);
const spawn = (_, args, settings) => childProcess.spawn(program, [...options, ...args], settings);
const start = more => xsnap({ os: os.type(), fs: {}, name: 'v1:vat', spawn, ...more });
const failure = promise =>
  promise.then(
    () => null,
    ({ code, signal, message }) => ({ code, signal, message }),
  );

const COUNTER = `
  let count = 0;
  globalThis.handleCommand = message =>
    new TextEncoder().encode(new TextDecoder().decode(message) + ++count).buffer`;

async function save(worker) {
  const chunks = [];
  for await (const chunk of worker.makeSnapshotStream()) chunks.push(chunk);
  return Buffer.concat(chunks);
}

async function* inPieces(bytes) {
  for (let at = 0; at < bytes.length; at += 10_000) yield bytes.subarray(at, at + 10_000);
}

const scenarios = {
  async session() {
    const handleCommand = async query => new TextEncoder().encode(text(query).toUpperCase());
    const first = await start({ handleCommand, parserBufferSize: 1024 });
    await first.isReady();
    const { meterUsage } = await first.evaluate(COUNTER);
    const command = (await first.issueStringCommand('n=')).reply;
    const asked = await first.evaluate('issueCommand(new TextEncoder().encode("why").buffer)');
    const thrown = await failure(first.evaluate('throw Error("oops")'));
    await first.evaluate('globalThis.ballast = new Uint8Array(2e6).fill(7)');
    const snapshot = await save(first);
    const closed = [await failure(first.close())];

    const second = await start({ snapshotStream: inPieces(snapshot) });
    const restored = (await second.issueStringCommand('n=')).reply;
    const sizes = [snapshot.length, (await save(second)).length];
    closed.push(await failure(second.close()));
    const { compute } = meterUsage;
    return { compute, command, answer: text(asked.reply), thrown, restored, sizes, closed };
  },

  async metered() {
    return failure((await start({ meteringLimit: 100_000 })).evaluate('for (;;);'));
  },

  async runaway() {
    const worker = await start({ stdout: 'inherit' });
    return failure(worker.evaluate('print("spinning"); resetMeter(0,0); for(;;);'));
  },

  async rate() {
    const worker = await start();
    await worker.evaluate('globalThis.handleCommand = message => message');
    const message = new Uint8Array(16);
    const echo = async count => {
      for (let done = 0; done < count; done += 1) await worker.issueCommand(message);
    };
    await echo(2000);
    const began = performance.now();
    await echo(5000);
    const rate = 5000 / ((performance.now() - began) / 1000);
    await worker.close();
    return rate;
  },
};

fs.writeSync(1, `${JSON.stringify(await scenarios[scenario]())}\n`);
