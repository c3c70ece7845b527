# shellcheck shell=bash
# Completion for cgc(1), with or without the bash-completion package.

_cgc_offer() { mapfile -t COMPREPLY < <(compgen "$@"); }

_cgc_offer_files() {
    compopt -o filenames 2>/dev/null
    _cgc_offer -f -- "$1"
}

# _cgc_offer_values FLAG TYPED
_cgc_offer_values() {
    case $1 in
    --mode) _cgc_offer -W 'collect leaks audit off' -- "$2" ;;
    --free) _cgc_offer -W 'honor ignore' -- "$2" ;;
    --tracker) _cgc_offer -W 'auto uffd fork none' -- "$2" ;;
    --probation) _cgc_offer -W 'auto always never' -- "$2" ;;
    --format) _cgc_offer -W 'text json folded' -- "$2" ;;
    --nursery | --max-heap | --threads) _cgc_offer -W auto -- "$2" ;;
    --verify) _cgc_offer -W '0 1' -- "$2" ;;
    --report | --suppressions | --stats | --log) _cgc_offer_files "$2" ;;
    --pid) _cgc_offer -W "$(cd /proc && echo [0-9]*)" -- "$2" ;;
    esac
}

# _cgc_offer_flags COMMAND TYPED
_cgc_offer_flags() {
    local collector='--free= --growth= --nursery= --max-heap= --pause= --threads= --tracker=
        --probation= --stats= --log= --stress= --verify='
    local reports='--report= --format= --report-every= --suppressions= --exitcode='
    case $1 in
    run) _cgc_offer -W "--help --mode= --sample= $collector $reports" -- "$2" ;;
    audit) _cgc_offer -W "--help $collector" -- "$2" ;;
    leaks) _cgc_offer -W "--help --pid= --diff $reports" -- "$2" ;;
    *) _cgc_offer -W --help -- "$2" ;;
    esac
    if [[ ${COMPREPLY[0]-} == *= ]]; then compopt -o nospace 2>/dev/null; fi
}

# _cgc_offer_program INDEX: completes the command line that starts at that word.
_cgc_offer_program() {
    if declare -F _command_offset >/dev/null; then
        _command_offset "$1"
    elif (($1 == COMP_CWORD)); then
        _cgc_offer -c -- "${COMP_WORDS[COMP_CWORD]}"
    else
        _cgc_offer_files "${COMP_WORDS[COMP_CWORD]}"
    fi
}

_cgc() {
    local typed=${COMP_WORDS[COMP_CWORD]} i=2 flag
    COMPREPLY=()
    if ((COMP_CWORD == 1)); then
        _cgc_offer -W 'run audit leaks doctor --help --version' -- "$typed"
        return
    fi

    # The shell splits --key=value into three words.
    while ((i < COMP_CWORD)) && [[ ${COMP_WORDS[i]} == -* ]]; do
        flag=${COMP_WORDS[i++]}
        case $flag in
        --)
            _cgc_offer_program "$i"
            return
            ;;
        --diff) _cgc_offer_files "$typed" && return ;;
        -h | --help | *=*) continue ;;
        --verify) [[ ${COMP_WORDS[i]} == = ]] || continue ;;
        esac
        if [[ ${COMP_WORDS[i]} == = ]]; then i=$((i + 1)); fi
        if ((i++ >= COMP_CWORD)); then
            _cgc_offer_values "$flag" "${typed#=}"
            return
        fi
    done

    if [[ ${COMP_WORDS[1]} == doctor ]] || { ((i == COMP_CWORD)) && [[ $typed == -* ]]; }; then
        _cgc_offer_flags "${COMP_WORDS[1]}" "$typed"
    else
        _cgc_offer_program "$i"
    fi
}

complete -F _cgc cgc
