// The worker that encrypts encoded frames with AES-GCM, under a random nonce each.
//
// The browser still cuts a frame into packets and joins them again, and for that it reads the
// frame's first bytes. So a sealed frame is a cover, then the whole frame encrypted. The cover is
// a header good enough for packetising, and faulty enough that a decoder refuses the frame instead
// of playing noise.

const NONCE_LEN = 12;

function join(...parts) {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

// For a codec whose payload may hold any bytes.
function plainLayout(coverLength, cover) {
  return {
    start: () => 0,
    wrap: (frame, sealed) => join(cover(frame), sealed),
    unwrap: wrapped => wrapped.subarray(coverLength(wrapped)),
  };
}

// RFC 6716 3.4, R5: a packet of no frames is malformed.
const opus = plainLayout(() => 2, () => [0xfb, 0x00]);

// RFC 6386 9.1: the frame tag, and a key frame's size. The first partition is made too long.
const vp8HeaderLength = frame => frame[0] & 1 ? 3 : 10;
const vp8 = plainLayout(vp8HeaderLength,
  frame => [frame[0] | 0xe0, 0xff, 0xff, ...frame.subarray(3, vp8HeaderLength(frame))]);

// VP9 6.2: a frame starts with the marker 2.
const vp9 = plainLayout(() => 1, () => [0]);

// AV1 5.3: all is sealed into one OBU, to which the receiving browser adds a size. The packetiser
// takes a sequence header for the start of a key frame. Profile 7 does not exist.
const OBU_SEQUENCE_HEADER = 1 << 3;
const OBU_FRAME = 6 << 3;
const OBU_HAS_SIZE = 2;
const av1 = {
  start: () => 0,
  wrap: (frame, sealed, isKey) => join([isKey ? OBU_SEQUENCE_HEADER : OBU_FRAME, 0xff], sealed),
  unwrap(wrapped) {
    let at = 1;
    while (wrapped[0] & OBU_HAS_SIZE && wrapped[at++] & 0x80)
      continue;
    return wrapped.subarray(at + 1);
  },
};

// Parameter sets stay clear. From the first slice on, all is sealed into one slice.
const H264_COVER_LEN = 5;
const h264 = {
  start(frame) {
    for (let at = 3; at < frame.length; at++) {
      const type = frame[at] & 0x1f;
      if (frame[at - 1] === 1 && !frame[at - 2] && !frame[at - 3] && (type === 1 || type === 5))
        return at;
    }
    throw new Error("a frame with no slice");
  },
  // The last byte stands for the trailing bits, since a NAL unit must not end in zero.
  wrap: (slice, sealed) => join(sliceCover(slice), escapeStartCodes(sealed), [0x80]),
  unwrap: wrapped => unescapeStartCodes(wrapped.subarray(H264_COVER_LEN, -1)),
};

// H.264 7.3.3: macroblock 0, the slice type 10 that does not exist, and the true parameter set.
function sliceCover(slice) {
  let bits = Array.from(slice.subarray(1, 9), byte => byte.toString(2).padStart(8, "0")).join("");
  let field;
  for (let i = 0; i < 3; i++) {
    field = bits.slice(0, 2 * bits.indexOf("1") + 1);
    bits = bits.slice(field.length);
  }
  const header = `10001011${field}`.padEnd(32, "1");
  return [slice[0], ...header.match(/.{8}/g).slice(0, 4).map(byte => parseInt(byte, 2))];
}

// H.264 7.4.1: two zeros are never followed by a byte under 3.
function escapeStartCodes(bytes) {
  const out = new Uint8Array(Math.ceil(bytes.length * 1.5));
  let length = 0;
  let zeros = 0;
  for (const byte of bytes) {
    if (zeros === 2 && byte <= 3) {
      out[length++] = 3;
      zeros = 0;
    }
    out[length++] = byte;
    zeros = byte ? 0 : zeros + 1;
  }
  return out.subarray(0, length);
}

function unescapeStartCodes(bytes) {
  return bytes.filter((byte, at) => byte !== 3 || bytes[at - 1] !== 0 || bytes[at - 2] !== 0);
}

const sides = {
  async seal(key, layout, secret, isKey) {
    const iv = crypto.getRandomValues(new Uint8Array(NONCE_LEN));
    const sealed = await crypto.subtle.encrypt({name: "AES-GCM", iv}, key, secret);
    return layout.wrap(secret, join(iv, new Uint8Array(sealed)), isKey);
  },
  async open(key, layout, wrapped) {
    const sealed = layout.unwrap(wrapped);
    const iv = sealed.subarray(0, NONCE_LEN);
    return new Uint8Array(
      await crypto.subtle.decrypt({name: "AES-GCM", iv}, key, sealed.subarray(NONCE_LEN)));
  },
};

async function deriveKey(secret, kind) {
  const text = new TextEncoder();
  const material =
    await crypto.subtle.importKey("raw", text.encode(secret), "HKDF", false, ["deriveKey"]);
  const info = text.encode(`twinhop ${kind} frames`);
  return crypto.subtle.deriveKey({name: "HKDF", hash: "SHA-256", salt: new Uint8Array(), info},
    material, {name: "AES-GCM", length: 128}, false, ["encrypt", "decrypt"]);
}

// The session says which video codec the relay's answer chose.
const videoLayout = new Promise(resolve => {
  self.onmessage = ({data}) => resolve({vp8, vp9, h264, av1}[data]);
});

self.onrtctransform = async ({transformer: {options, readable, writable}}) => {
  const key = await deriveKey(options.secret, options.kind);
  const layout = options.kind === "audio" ? opus : await videoLayout;
  const transform = async (frame, controller) => {
    const bytes = new Uint8Array(frame.data);
    try {
      const start = layout.start(bytes);
      const rest =
        await sides[options.side](key, layout, bytes.subarray(start), frame.type === "key");
      frame.data = join(bytes.subarray(0, start), rest).buffer;
    } catch {
      // A frame that cannot be sealed is not sent, and one that is not authentic is not played.
      return;
    }
    controller.enqueue(frame);
  };
  await readable.pipeThrough(new TransformStream({transform})).pipeTo(writable);
};
