# usage: awk -v out=DIR -f commands.awk DOCUMENT
#
# Writes each block of commands in a README or a man page to DIR/NNN.sh, as a script that stops at
# the first failure, and the output that the block shows to DIR/NNN.shown.
#
# In a ```sh fence every line is a command, or continues one if it is indented or is "done". A
# here-document there ends with END. In a ```console fence or a literal display, commands follow
# "$ " and their further lines "> ".

function block_start(kind) {
	block = kind
	stem = sprintf("%s/%03d", out, ++count)
	commands = 0
}

function command_start(text) {
	command_end()
	printf "{\n%s\n", text > (stem ".sh")
	printf "" > (stem ".shown")
	commands++
}

function command_end() {
	if (commands)
		print "} || exit" > (stem ".sh")
}

function roff_to_text() {
	gsub(/\\&/, "")
	gsub(/\\-/, "-")
	gsub(/\\\(aq/, "'")
	gsub(/\\\(dq/, "\"")
	gsub(/\\\(ha/, "^")
	gsub(/\\\(ti/, "~")
	gsub(/\\e/, "\\")
}

/^```sh$/ { block_start("plain"); next }
/^```console$/ || /^\.Bd -literal/ { block_start("prompted"); next }
block && (/^```$/ || /^\.Ed$/) { command_end(); block = ""; next }
!block { next }

FILENAME !~ /\.md$/ { roff_to_text() }

in_document { in_document = $0 != "END"; print > (stem ".sh"); next }
block == "plain" && /<<'END'$/ { in_document = 1 }
block == "plain" && /^(#|$)/ { next }
block == "plain" && /^([ \t]|done)/ { print > (stem ".sh"); next }
block == "plain" { command_start($0); next }

/^\$ / { command_start(substr($0, 3)); next }
commands && /^> / { print substr($0, 3) > (stem ".sh"); next }
commands { print > (stem ".shown") }
