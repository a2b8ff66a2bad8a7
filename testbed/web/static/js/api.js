// Requests, with the token. It is kept for this tab only, and never goes in a request's URL.

const TOKEN = "testbed-token";

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const token = () => sessionStorage.getItem(TOKEN) ?? "";

export const keepToken = (value) => sessionStorage.setItem(TOKEN, value);

export async function request(method, path, body) {
  const headers = { Authorization: `Bearer ${token().replace(/[^ -~]/g, "?")}` };
  if (body) headers["Content-Type"] = "application/json";
  let response;
  try {
    response = await fetch(`/api/v1/${path}`, { method, headers, body: body && JSON.stringify(body) });
  } catch {
    throw new Refusal(0, "The server does not answer.");
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ detail: response.statusText }));
  throw new Refusal(response.status, problem.detail);
}

export const get = async (path) => (await request("GET", path)).json();

export const post = async (path, body) => (await request("POST", path, body)).json();

export const runPath = (id) => `runs/${encodeURIComponent(id)}`;
