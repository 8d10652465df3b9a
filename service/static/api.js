// The public API, with the key that this tab was given.

import { h, plainly } from "./dom.js";

export const setKey = (key) => sessionStorage.setItem("aradmm-key", key);

const NO_ANSWER = "The server is not answering. Check that it runs, and try again.";

const reach = (address, options) => fetch(address, options).catch(() => {
  throw new Error(NO_ANSWER);
});

const refusal = (key) => (key ? "The server does not accept this key." : "This server needs an API key.");

async function request(path, options = {}) {
  const key = sessionStorage.getItem("aradmm-key");
  if (/[^ -~]/.test(key ?? "")) throw Object.assign(new Error(refusal(key)), { status: 401 }); // No header can hold it.
  const headers = { ...options.headers, ...(key && { Authorization: `Bearer ${key}` }) };
  const response = await reach(`v1${path}`, { ...options, headers });
  if (response.ok) return response;
  const { detail = NO_ANSWER } = await response.json().catch(() => ({}));
  const message = response.status === 401 ? refusal(key) : plainly(detail);
  throw Object.assign(new Error(message), { status: response.status });
}

// A label can be an integer that a JavaScript number would round. It is kept as its digits.
function withLongIntegers(key, value, context) {
  const isLong = Number.isInteger(value) && !Number.isSafeInteger(value);
  return isLong && /^-?\d+$/.test(context?.source) ? context.source : value;
}

async function json(response) {
  const text = await response.text();
  // A reviver is slow, so it is only used if some integer has as many digits as 2⁵³.
  return /[[,:]-?\d{16}/.test(text) ? JSON.parse(text, withLongIntegers) : JSON.parse(text);
}

export const get = async (path) => json(await request(path));

export const remove = (path) => request(path, { method: "DELETE" });

const sending = (body) => ({
  method: "POST",
  ...(body instanceof FormData ? { body } : { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } }),
});

export const post = async (path, body = {}) => json(await request(path, sending(body)));

export async function upload(file, hints = {}) {
  // A browser refuses to read a file that has been edited since it was chosen.
  await file.slice(0, 1).arrayBuffer().catch(() => {
    throw new Error("The file has changed or gone. Choose it again.");
  });
  const form = new FormData();
  for (const [name, value] of Object.entries({ ...hints, file })) form.append(name, value);
  return post("/datasets", form);
}

let schema; // The whole of it is large, so it is fetched once.

// The fields that say how to read a file.
export async function hintsSchema() {
  schema ??= await (await reach("openapi.json")).json();
  return schema.paths["/v1/datasets"].post.requestBody.content["multipart/form-data"].schema;
}

// A plain link or image could not send the key.
const blob = async (path, body) => (await request(path, body && sending(body))).blob();

// Fetches a file, by POST if there is a body. Returns a function that saves it.
export async function download(path, body, name = path.split("/").pop()) {
  const content = await blob(path, body);
  return () => {
    const href = URL.createObjectURL(content);
    h("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  };
}

export async function figure(path, caption) {
  const src = URL.createObjectURL(await blob(path));
  const image = h("img", { src, alt: caption, onload: () => URL.revokeObjectURL(src) });
  return h("figure", {}, h("figcaption", {}, caption), image);
}
