# Speaks the driver's protocol with no library.
correct=true

for case in "12 18 6" "35 14 7" "17 5 1"; do
    read -r a b expected <<<"$case"

    : >"$TURINGARENA_SANDBOX_DIR/language_name.pipe"
    printf %s "$SUBMISSION_FILE_SOURCE" >"$TURINGARENA_SANDBOX_DIR/source_path.pipe"
    printf %s interface.txt >"$TURINGARENA_SANDBOX_DIR/interface_path.pipe"
    pipes=$(<"$TURINGARENA_SANDBOX_DIR/sandbox_process_dir.pipe")
    exec 3>"$pipes/driver_downward.pipe" 4<"$pipes/driver_upward.pipe"

    read -r _prompt <&4
    # Two integers, each after a 0. Then 1, since it returns a value, and 0 callbacks.
    printf '%s\n' request call gcd 2 0 "$a" 0 "$b" 1 0 >&3
    read -r marker <&4
    if ((marker != 0)); then
        read -r _time <&4
        read -r _memory <&4
    fi
    read -r answer <&4
    printf '%s\n' request exit >&3
    exec 3>&- 4<&-

    echo "gcd($a, $b): $answer"
    [[ $answer == "$expected" ]] || correct=false
done

printf '\n%s\n{"goals": {"correct": %s}}\n%s\n' \
    "$EVALUATION_DATA_BEGIN" "$correct" "$EVALUATION_DATA_END"
