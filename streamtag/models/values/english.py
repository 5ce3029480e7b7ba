"""The grammar of English values, in the notation of `patterns`, over the lists of `english_words`.

Among matches of one length the first rule wins, so exceptions come before their general rule.
"""

GRAMMAR = """
# Addresses. A domain with a capital and no path, such as Amazon.com, is left to be a name.

host_part = ~!{@ / :}
EMAIL: any:letters,digits~ host_part* ~{@} host_part+ ~{.} ~any:letters
URL: any:letters~ ~any:digits? ~{:} ~{/} ~{/} ~any+
URL: {www}~ ~{.} ~any+
URL: any:lower,digits~ host_part* ~{.} ~domain:lower (~{:} ~digits)?
URL: any:letters,digits~ host_part* ~{.} ~{<domain> <word_domain>} (~{:} ~digits)? ~{/} ~any*
EMAIL: any:letters~ ~apostrophe ~any+ {@}~ host_part+ ~{.} ~domain
O: {@}~ host_part+ ~{.} ~{com org net}
HANDLE: ({@}~ ~any:letters | {@} {_}+ any:letters,digits) ~any* {_}*
HANDLE: {@} digits~ ~!{am pm a p st nd rd th h}:letters ~any* {_}*

# Amounts

groups = (~{. , '} ~digits)*
spaced = !{00..09}:short,three any:three+ (~{. ,} ~digits)?
figure = digits groups | spaced | {.}~ ~digits
# Before a currency or in a range, a year is mostly just that: "in 2019 Rs 500", "from 2019 to 10%".
not_year = !likely_year:digits groups | spaced | {.}~ ~digits
fraction = {½ ¼ ¾} | dash? {1..7}~ ~{/} ~{2 3 4 8 16}
in_words = (({half}? {a} | {a} {few} | {several} | {multi} dash?) scale_word | small_word)
    ((dash | {and} | dash? {point} dash?)? number_word)* ({and} {a} {half} scale_word?)?
    | {<scale_word> multimillion multibillion}
scales = (scale | dash scale_word) (dash? scale_word)?
amount = figure scales?
range_start = (any:short,three groups | small_word) (dash | {to})
quantity = range_start? (not_year | in_words) scales?
# This looks like money even beside a doubtful sign.
large = digits groups (scales | ~{,} ~any:three (~{.} ~digits)?) | spaced

PERCENT: range_start? (figure (fraction | scale_word)? | in_words | {half} {a}?) dash?
    ({% \uff05 percent pct} | {pc}:lower | {per} dash? {cent})
PERCENT: figure {%} dash figure {%}

# Money with its sign or code first

dotted_us = {u}~ ~{.} ~{s} ~{.}?
sign = ({<country> <currency_code> <capital_code>}:upper | dotted_us | {gh mex can cdn}:title)?
    currency_sign | {$} ({us au nz hk ca usd aud cad}:upper | {a c}:upper~) | {u} {$} {s}
code = (currency_code | capital_code:upper) {.}? | {l}~ ~{.} ~{e} ~{.}?
high_end = dash currency_sign? amount | {to} figure scales
signed = amount high_end? ({<currency> dollar usd cad aud nzd} | {/} {- =})?
O: {series} {a b c e f}
O: {rs}:upper {232 422 485} | {tk}:upper~ ~digits | letter_code~ ~any:three ~{k}
MONEY: (sign | code) (signed | small_word scale_word+) > !{%}
MONEY: {$} digits ~{.} ~digits {t}
# "A $5 fee" starts with an article, but "costs A$5" is in Australian dollars.
MONEY: any:lower,title,digits < {a}:upper {$} signed
MONEY: {( ,} < {a}:upper {$} signed
MONEY: {a}:upper~ ~{$} signed
doubtful = weak_code:upper | {n r k p}:upper | short_code:capital {.}? | letter_code:upper~
    | {s}:upper {/} {.}?
MONEY: doubtful (large (dash doubtful? large)? | digits ~{. ,} ~{00 50 95 99}) > !{%}
MONEY: ({n r k p}:upper~ | {php le mad bs}:capital | {s}:upper {/}) (round_price | any:three) > !{%}
MONEY: {qr kd bd jd bt}:capital~ ~digits groups | {qr kd bd jd}:upper not_year | {re}:title {1}
priced = (weak_code:upper | short_code:capital {.}?) not_year
MONEY: pay < priced > !{%}
MONEY: pay {of} < priced > !{%}
MONEY: {<pay> at for from to} < {n r k p php}:capital~ ~{10..99} > !{mask masks}
MONEY: {n r k p php}:capital~ ~digits groups > {per each}

# Money with its currency last

of_country = any:capital any:title? | dotted_us | {us new}
name = of_country? (currency | lower_currency:lower,upper) | currency_code | {f} {cfa}
MONEY: quantity dash? name ({and}? (any:short | small_word small_word?) {cents pence})?
    > !{zone area}
MONEY: {us}:upper large {dollars}
MONEY: not_year scales? (capital_code:upper | {euro dollar rand}:title)
    > !{zone area}:letters,mark,edge
MONEY: !{in constant} < likely_year (currency:lower | currency_code) > any:letters,mark,edge
MONEY: ({tens hundreds} {of})? {hundreds thousands millions billions trillions lakhs crores} {of}
    of_country? {<currency> pounds rand won}
MONEY: amount currency_sign > any:letters,mark,edge
# Rupees and shillings may have only this mark: 500/-, but not 5/-3.
MONEY: amount {/} {- =} > any:letters,mark,edge
MONEY: (large | in_words scale_word) dash?
    (of_country? {won real marks crowns sol som}:lower | weak_code:upper) > !{estate time}
MONEY: any:three {won}:lower > any:mark,edge
O: {144 240 360 480 576 720} {p}
MONEY: !{page see} < any:short,three (~{.} ~digits)? {p}:lower > !{. m}:letters,mark,edge
# Pounds are money unless something near them speaks of weight.
pounds = quantity {pounds}
O: {<weigh> lose lost losing gain gained shed} < pounds
O: weigh any < pounds
MONEY: figure {billion bn trillion} {pounds}
O: pounds > {of overweight heavier lighter}
O: pounds {(} figure {kg kilograms}
MONEY: pounds {sterling}? | amount of_country {pounds pound}
MONEY: (figure scales | in_words scale_word | {multi} dash? scale_word
    | {multimillion multibillion}) dash? {pound}

# Times of day

hour = {0..24 00..09}
minute = {00..59}
clock = hour ~{:} ~minute (~{:} ~minute (~{. ,} ~digits)?)?
half_day = {am pm} | {a p}~ ~{.} ~{m} ~{.}?
hour_of_12 = {1..12 01..09} (~{: .} ~minute (~{:} ~minute)?)?
hour_word = {<unit_word> ten eleven twelve}
offset = {+ <dash>} (hour (~{:} ~minute)? | any:four)
in_zone = zone | {utc gmt} offset | {eastern central pacific}:title {time}
TIME: (hour_of_12 half_day? dash | hour_of_12 {to})? (hour_of_12 | clock) half_day in_zone?
TIME: (hour_word {fifteen thirty}? half_day | {12}? {noon midday midnight}:lower) in_zone?
TIME: {at by until before after} < {noon midday midnight}
TIME: (hour | hour_word) {o} apostrophe? {clock}
TIME: ({half quarter} {past} | {quarter} {to}) (hour_word | {1..12})
TIME: (clock dash)? (clock | hour ~{.} ~minute) ({hrs hours h}? in_zone | {hrs})
TIME: any:four {hrs hours}? {gmt utc}
TIME: {at} < any:four {hrs hours}
TIME: hour~ ~{h}:lower ~minute in_zone?
O: scripture:capital < clock (dash digits)?
O: {ratio scale odds score time} {of} < clock
O: {ratio scale odds score won lost in} < clock
O: clock > {ratio scale split}
TIME: clock dash clock
TIME: hour ~{:} ~minute ~{:} ~minute (~{. ,} ~digits)?
    ({+ -} {0000 0100 0200 0300 0400 0500 0530 0600 0700 0800})?
TIME: {00..23} ~{:} ~minute | hour ~{:} ~{00 15 30 45}
TIME: {<when> <about> at and @ is was <full_weekday> today tomorrow yesterday} < clock
TIME: {at} < hour ~{.} ~minute > {tonight tomorrow}

# Dates with a month

month = full_month | short_month ~{.}?
weekday = full_weekday | short_weekday ~{.}?
day = day_number ~{st nd rd th}?
days = day ((dash | {to and & / or through}) day)?
year = year_number | apostrophe any:short
era = {bc bce ad ce}:upper | {b}~ ~{.} ~{c} ~{.}? | {a}~ ~{.} ~{d} ~{.}?
on_day = weekday {,}? {the}?
part = {mid early late pre post end} dash
in_year = {, of}? year
# In lower case these two are mostly verbs.
O: days {may march}:lower > !{<function_word> <full_weekday> from until via}:letters
O: day_number {may} > {be have not}
O: {covid} dash? {19}
DATE: on_day? (month {.}? {the}? days | days {of}? month) in_year? > !counted
DATE: on_day? (days ({day}? {of})? month | month day_number ~{st nd rd th}) in_year?
DATE: on_day? month day {,}? likely_year
DATE: (month day dash month day | day month dash day month) in_year?
DATE: on_day? ({twenty thirty} dash?)? ordinal_word {of} full_month in_year?
DATE: full_month:title {the}? ({twenty thirty} dash?)? ordinal_word in_year? > function_word
DATE: full_month:title {the}? ({twenty thirty} dash?)? ordinal_word in_year? > any:mark,edge
DATE: on_day day_number ~{st nd rd th}
DATE: part? (month (dash | {/}))? month ({.} | dash)? year > !measure
DATE: part? (month (dash | {/}))? month {, of} year (dash {00..99})? > !counted
DATE: on_day? day_number {- /} month_name {- /} (year_number | any:short)
DATE: day_number~ ~month_name ~any:short | {01..31} {-} short_month:capital ~{.}?
DATE: year_number {- /} month_name {- /} day_number
DATE: month (dash | {/}) month | part month

# Dates in digits. A timestamp that is one token is one date.

iso_date = year_number (~{-} ~month_number ~{-} | ~{/} ~month_number ~{/} | ~{.} ~month_number ~{.})
    ~day_number
O: {version ver v build release firmware} < digits (~{.} ~digits)+
DATE: on_day? iso_date (~{t} clock (~{z} | {+ -} hour ~{:} ~minute)?)?
DATE: on_day? day_number (~{/} ~day_number ~{/} | ~{-} ~day_number ~{-}) ~{<year_number> 00..99}
DATE: on_day? day_number ~{.} ~day_number ~{.} ~year_number
DATE: {01..31} ~{.} ~{01..12} ~{.} ~{00..99} > !{. %}
DATE: month_number ~{/} ~likely_year
O: {1 2 3} ~{/} ~{2 3 4} | {24} ~{/} ~{7}
DATE: {on by until till since due from before after dated expires exp} < day_number ~{/} ~day_number
    > !{of <measure>}
DATE: on_day day_number ~{/} ~day_number
DATE: {01..09} ~{/} ~{01..31} | {10..31} ~{/} ~{01..09}

# A month or a weekday alone, where it is not part of a name

O: {mr mrs ms miss dr dear hi hello thanks named} < {april may june august}:title
O: named_day:title < full_weekday
O: {mar}:title {del de}
O: full_weekday:title (newspaper:title | {night}:title {live lights}) | {fridays} {for} {future}
DATE: when < {march april june august}:capital
DATE: {the} < {april june august}
O: {april june august march}:title > !{i}:title
O: any:title < {march}:title
O: {march}:title > {for against on to}
DATE: {<sure_month> april june august} | {march}:title | {feb aug sept oct nov}:title ~{.}?
DATE: {<surely_when> of from before after between through by for to the this} < {may}:title
    > !{<apostrophe>}:lower,mark,edge,digits
DATE: surely_when < {may}:title
DATE: {may}:title > {last election elections local general presidential deadline meeting summit}
DATE: month_name {and or to ,} < {may march}:capital
DATE: {<surely_when> of from} < {may march <short_month>} > function_word
DATE: {<surely_when> of from} < {may march <short_month>} > any:mark,edge
DATE: surely_when < ({march} | short_month ~{.}?)
DATE: weekday dash weekday | full_weekday | {tue tues thur thurs fri}
DATE: {mondays tuesdays wednesdays thursdays fridays saturdays sundays}
DATE: {on next last until till every} < short_weekday ~{.}? > !{<apostrophe> -}:digits,mark,edge
DATE: {on next last until till every} < short_weekday > {<function_word> morning afternoon night}
DATE: {by since this} < {mon wed weds sat} > any:lower,digits,mark,edge
DATE: !{the} < short_weekday:title > any:short

# Years and decades

years = year_number ((dash | {/}) (year_number | {00..99}))?
DATE: (any:short,three,four dash)? digits (~{,} ~any:three)? era
DATE: ({ad}:upper | {a}~ ~{.} ~{d} ~{.}) any:short,three,four
DATE: {fy}:upper apostrophe? (any:short | year_number) ((dash | {/}) any:short)?
DATE: part? {1100..2099}~ ~apostrophe? ~{s}
DATE: part? apostrophe {20 30 40 50 60 70 80 90 00} ~{s}
DATE: {the and} < part? ({20 30 40 50 60 70 80 90} ~apostrophe? ~{s} | decade_word)
DATE: {the} {early late mid} < {20 30 40 50 60 70 80 90} ~apostrophe? ~{s} | decade_word
DATE: {in of since} < apostrophe {00..99} > !apostrophe
DATE: {nineteen} tens_word (dash? unit_word)? > !counted
DATE: {in since} < ({twenty} (teen_word | {twenty} (dash? unit_word)?)
    | {two} {thousand} {and}? {<unit_word> <teen_word>}) > !counted
DATE: part year_number
DATE: {year quarter period} {ending} < years
# A number that names a thing, or that ends a telephone number, is no year.
O: label < years
O: label {. : # is was} < years
O: product:capital < year_number
O: {card account number visa mastercard} {ending ends} {in with} year_number
O: any:upper {-} year_number {-} !year_number:three,four,long
O: !year_number:three,four,long < dash? year_number
O: {at} < year_number any:capital+ street:title
DATE: {in since until till during early late year circa} < years > !measure
DATE: {the a an s its their his her} < likely_year > !measure
# A round number is mostly a count.
O: about < round_year > any:letters
O: {than least another} < round_year
O: pay < year_number > function_word
O: pay < year_number > any:mark,edge
DATE: {the} < {1900 2000} > !counted
O: round_year > any:plural
O: round_year > {are were have}
DATE: {a its their his her} < {2000} > !counted:letters
DATE: {<when> and or fiscal} < {1900 2000} > !{<counted> more}:lower
DATE: {1900 2000} > function_word
O: round_year {-} {strong plus odd}
DATE: {1900 2000} > !{%}:mark,edge
DATE: likely_year ((dash | {/}) (year_number | {00..99} | {1..9}))? > !counted
DATE: year_number dash year_number > !counted
DATE: {from to by of and between around before after c ( <dash> died born} < year_number
    > function_word
DATE: {from to by of and between around before after c ( <dash> died born} < year_number
    > {. , ; ) <dash>}
"""
