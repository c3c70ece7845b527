# Keeps an inverted index of the latest few thousand messages. usage: index.pl SIZE
use strict;
use warnings;

srand 1;
my @vocabulary = map { join '', map { chr(97 + rand 26) } 0 .. 1 + rand 8 } 1 .. 5000;
my (%index, @messages);
my $sum = 0;

for my $id (1 .. $ARGV[0] * 400) {
    my $text = join ' ', map { $vocabulary[rand @vocabulary] } 1 .. 12;
    my $message = {id => $id, text => $text, words => [split / /, $text]};
    $index{$_}{$id} = $message for @{$message->{words}};
    push @messages, $message;
    next if @messages <= 3000;

    my $old = shift @messages;
    delete $index{$_}{$old->{id}} for @{$old->{words}};
    (my $title = $old->{text}) =~ s/(\w+)/\u$1/g;
    $sum = ($sum * 31 + unpack '%32C*', $title) % 1_000_000_007;
}
for my $word (sort keys %index) {
    my @found = sort { $a->{id} <=> $b->{id} } values %{$index{$word}};
    print "$word: ", join(',', map { $_->{id} } @found), "\n";
}
print "$sum\n";
