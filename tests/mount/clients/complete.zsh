# usage: zsh -f complete.zsh COMPLETION_DIRECTORY bash|zsh LINE...
#
# Types `alarmctl LINE`, a tab and a return into a real interactive shell, and prints the words that
# alarmctl would have been given, as <one><two>.
zmodload zsh/zpty
export TERM=xterm INPUTRC=/dev/null HISTFILE=/dev/null
if [[ $2 == bash ]]; then
	zpty shell bash --norc -i
	zpty -w shell "source ${(q)1}/alarmctl.bash"
else
	zpty shell zsh -f -i
	zpty -w shell "fpath=(${(q)1} \$fpath); autoload compinit; compinit -u -D"
fi
zpty -w shell 'alarmctl() { printf "BE%s" GIN; printf "<%s>" "$@"; printf "E%s\n" ND; }; alarmctl'
zpty -r shell output '*BEGIN*END*'
for line in "${@:3}"; do
	zpty -w shell "alarmctl $line"$'\t'
	zpty -r shell output '*BEGIN*END*'
	print -r -- "${${output##*BEGIN}%%END*}"
done
zpty -d shell
