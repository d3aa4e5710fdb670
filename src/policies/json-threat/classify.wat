;; Marks, sixteen bytes at a time, the bytes that end a run of plain text in a string. window.ts describes the memory.
;; After a change: npx wasm-as --enable-simd classify.wat -o classify.wasm
(module
  (import "window" "memory" (memory 2 2))

  ;; Writes a bit at $bitmap for each byte from 0 to $last.
  (func (export "classify") (param $last i32) (param $bitmap i32)
    (local $at i32) (local $bytes v128) (local $backslash v128) (local $two v128) (local $space v128)
    (local.set $backslash (i8x16.splat (i32.const 0x5c)))
    (local.set $two (i8x16.splat (i32.const 2)))
    (local.set $space (i8x16.splat (i32.const 0x20)))
    (loop $next
      (local.set $bytes (v128.load (local.get $at)))
      (i32.store16 (local.get $bitmap)
        (i8x16.bitmask
          (v128.or
            (i8x16.eq (local.get $bytes) (local.get $backslash))
            ;; Flipping bit 1 moves the quote (0x22) next to the controls, so one comparison finds both.
            (i8x16.le_u (v128.xor (local.get $bytes) (local.get $two)) (local.get $space)))))
      (local.set $bitmap (i32.add (local.get $bitmap) (i32.const 2)))
      (local.set $at (i32.add (local.get $at) (i32.const 16)))
      (br_if $next (i32.le_u (local.get $at) (local.get $last))))))
