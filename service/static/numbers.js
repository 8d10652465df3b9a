// Numbers as text, in both directions.

// It rounds to `digits`, but keeps every digit before the point, as in a sum of money.
export function number(value, digits = 5) {
  if (typeof value !== "number") return value ?? "–";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e15)) return Number(value.toPrecision(digits)).toExponential();
  return String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}

// For an axis, which has little room.
export const brief = (value, digits) => (Math.abs(value) >= 1e7 ? Number(value.toPrecision(digits)).toExponential() : number(value, digits));

// For a program's figures, which are read to the cent. Below 10¹³, a double holds the cents.
export function precise(value) {
  const hasCents = typeof value === "number" && Math.abs(value) >= 1e6 && Math.abs(value) < 1e13;
  return hasCents ? String(Number(value.toFixed(2))) : number(value, Math.abs(value) < 1e-4 ? 3 : 8);
}

export const percent = (share) => `${number(100 * share, 3)}%`;

// It takes either decimal mark, and refuses a number that could be read in two ways.
export function toNumber(text) {
  let plain = text.replace("−", "-").replace(/(?<=\d)[\s'](?=\d{3}\b)/g, "");
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(plain)) {
    throw new Error(`Write ${plain.replace(",", "")} or ${plain.replace(",", ".")}, whichever you mean.`);
  }
  if (/^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/.test(plain)) plain = plain.replaceAll(",", "");
  if (/^[-+]?\d{1,3}(\.\d{3})+,\d*$/.test(plain)) plain = plain.replaceAll(".", "");
  plain = plain.replace(",", ".");
  const isNumber = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(plain) && Number.isFinite(Number(plain));
  if (!isNumber) throw new Error("Write a number, such as 39.5 or 1e-4.");
  return Number(plain);
}

// A list such as `128 × 64` or `1, 2,5`. A comma parts two numbers only if a space follows it.
export const toNumbers = (text) => text.split(/\s*[×x;]\s*|,?\s+/).map(toNumber);
