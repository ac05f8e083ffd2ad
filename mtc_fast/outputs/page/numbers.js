// Numbers as text, by the rules of numbers.py.
const digits = (options) => new Intl.NumberFormat("en-US", options);
const coarse = digits({ maximumFractionDigits: 0 });
const tiny = digits({ maximumSignificantDigits: 3 });
const compact = digits({ notation: "compact", maximumSignificantDigits: 3 });

function number(value) {
  if (!Number.isFinite(value)) return "–";
  return (Math.abs(value) >= 100 ? coarse : tiny).format(value + 0);
}

function percent(share, signDisplay = "auto") {
  return Number.isFinite(share) ? digits({ style: "percent", signDisplay }).format(share) : "–";
}

function chance(share) {
  if (share > 0.99) return ">99%";
  return share < 0.01 ? "<1%" : percent(share);
}

function interval(low, high) {
  return Number.isFinite(low) ? `${number(low)}\u00a0to ${number(high)}` : "–";
}

// Decode what `packed` in numbers.py encodes.
async function unpack(text) {
  const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = planes.length / 9;
  const bytes = new Uint8Array(8 * size);
  for (let plane = 0; plane < 8; plane++) {
    for (let n = 0; n < size; n++) bytes[8 * n + plane] = planes[plane * size + n];
  }
  const places = planes.subarray(8 * size);
  const powers = Array.from({ length: 256 }, (_, exponent) => Number(`1e${exponent}`));
  return new Float64Array(bytes.buffer).map((whole, n) => whole / powers[places[n]]);
}
