"""The word lists of the English grammar of values, in the notation of `patterns`."""

WORDS = """
# Numbers

digits = any:digits
dash = {- \u2013 \u2011 \u2212}
apostrophe = {' \u2019 \u2018}
unit_word = {one two three four five six seven eight nine}
teen_word = {ten eleven twelve thirteen fourteen fifteen sixteen seventeen eighteen nineteen}
tens_word = {twenty thirty forty fifty sixty seventy eighty ninety}
scale_word = {hundred thousand million billion trillion quadrillion lakh lakhs lac lacs crore
    crores}
small_word = {zero <unit_word> <teen_word> <tens_word>}
number_word = {<small_word> <scale_word>}
scale = {<scale_word> millions billions k m mm mn mln mil mio b bn bln bil tn tr tri trn trln cr}
ordinal_word = {first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth
    thirteenth fourteenth fifteenth sixteenth seventeenth eighteenth nineteenth twentieth
    thirtieth}

# A number is a count, and not a day or a year, before a measure or a thing that is often counted.
measure = {% percent per pct <scale_word> bn am pm km kilometres kilometers kilometre kilometer m
    metres meters metre meter cm mm mi miles mile ft feet foot inches yards acres hectares ha sq
    square cubic kg kgs kilograms kilos grams mg lb lbs pounds tons tonnes ton tonne litres liters
    ml gallons barrels mw kw gw megawatts volts hp cc rpm hz khz mhz ghz kb mb gb tb mah bytes px
    pixels dpi x \u00d7 ° degrees calories kcal ms seconds minutes mins hours hrs days weeks
    months years times points pts}
counted = {<measure> people persons men women children adults families households residents
    inhabitants students pupils workers employees staff members soldiers troops officers prisoners
    patients passengers refugees migrants civilians protesters others victims deaths cases jobs
    votes seats homes houses rooms beds units items pieces copies pages words characters rows
    lines records files messages emails users customers followers likes views vehicles cars shares
    species}
about = {about approximately approx nearly almost roughly some over under than least most
    estimated another additional extra further only just all top}
pay = {cost costs costing pay pays paid worth fee fine fined charge charged price owe owes}
# A number after one of these names a thing.
label = {# no nr number num id ref invoice order ticket case account code error pin ext extension
    port room suite apt unit box flight route bus model version ver v build rev resolution section
    article rule page pp p item part sku serial iso rfc ending tel phone fax zip postcode digits otp
    passcode}
# A number after one of these, if it has a capital, is part of a product's name.
product = {windows office server excel autocad rtx gtx}
function_word = {and or but to in on at for with when where while after before as so that the a an
    i we you he she they it my our is was were has had will of last this next because if then}

# The calendar

sure_month = {january february july september october november december}
full_month = {<sure_month> march april may june august}
short_month = {jan feb mar apr jun jul aug sep sept oct nov dec}
month_name = {<full_month> <short_month>}
full_weekday = {monday tuesday wednesday thursday friday saturday sunday}
short_weekday = {mon tue tues wed weds thu thur thurs fri sat sun}
decade_word = {twenties thirties forties fifties sixties seventies eighties nineties noughties}
day_number = {1..31 01..09}
month_number = {1..12 01..09}
year_number = {1000..2099}
round_year = {1000 1100 1200 1300 1400 1500 1600 1700 1800 1900 2000}
likely_year = {1501..1599 1601..1699 1701..1799 1801..1899 1901..1999 2001..2047 2050 2060 2070}
# Little but a time follows the first of these lists, and a time often follows the second.
surely_when = {in since until till til during early late mid last next every throughout}
when = {<surely_when> on by from to through thru before after between of for this around due}
named_day = {black good cyber super bloody holy palm ash ruby sheffield}
newspaper = {times telegraph mirror express mail herald post star independent observer guardian
    tribune standard nation sun}
street = {street st avenue ave road rd boulevard blvd drive lane way parkway highway}
zone = {utc ut gmt z bst cet cest eet eest msk ist pkt sgt hkt jst kst aest aedt acst awst nzst
    nzdt wat sast wib est edt et cst cdt ct mst mdt pst pdt pt}
# A chapter and a verse follow these.
scripture = {genesis exodus leviticus numbers deuteronomy joshua judges samuel kings chronicles
    job psalm psalms proverbs ecclesiastes isaiah jeremiah ezekiel daniel matthew mark luke john
    acts romans corinthians galatians ephesians philippians colossians thessalonians timothy
    hebrews james peter revelation quran surah sura verse verses chapter}

# Addresses

domain = {com org net edu gov mil int info biz io co ai app dev tv ly uk ca au nz de fr es nl eu
    ch se ru cn jp br za ng ke pk ie gl fm xyz}
# These also follow a full stop whose space is missing, so they need a path.
word_domain = {in it be me us}

# Currencies

currency_sign = {$ ¢ £ ¥ € ₹ ₨ ₦ ₱ ₩ ₽ ₺ ₪ ₫ ₴ ₵ ₡ ₲ ₭ ₮ ₸ ₼ ₾ ₿ ฿ ৳ ៛ ֏ \ufdfc \uff04 ￡ ￥ 元 円}
# These stand before a sign, as in HK$ and GH¢.
country = {us u au aus c ca can cdn nz hk s sg r nt mx mex ar cl col rd j ja tt ec bz bds n z zw
    fj f b mop gh e l cn jp gb}
# These are money beside any number, in any letter case.
currency_code = {usd eur gbp jpy cny rmb inr aud nzd chf hkd sgd sek nok dkk pln czk huf bgn uah
    zar ngn kes ugx tzs ghs ghc etb egp aed qar kwd bhd omr jod pkr bdt lkr npr myr idr thb vnd
    krw twd ntd brl mxn clp xof xaf fcfa cfa rwf frw zmw mwk btc usdt rs ksh kshs sh shs ush ushs
    tsh tshs ugsh rp tk nrs dh dhs kr dkr nkr skr sfr zł kč zig dlrs}
# These are also words or abbreviations, so they must be in capitals.
capital_code = {cad rub ils nis sar rm afn aoa ang awg azn bbd bif bmd bnd btn bwp byn bzd cdf crc
    djf dop dzd fjd fkp gip gmd gnf gtq gyd hnl hrk htg iqd irr isk jmd khr kmf kpw kyd kzt lak
    lbp lrd lsl lyd mdl mga mkd mmk mnt mru mur mvr mzn nad nio pgk pyg rsd sbd shp sle sll srd
    ssp stn syp szl tjs tmt tnd ttd uyu uzs vuv xcd xpf yer zwl zwg ars tl eth}
# These are money only beside a number that looks like an amount: not COP26, PHP 8 or N95. The
# first must be in capitals, the second start with one, and the third touch the number.
weak_code = {amd bam bob bsd cop cve ern gel kgs mad mop pab pen php ron sdg try ves wst}
short_code = {le nu ar bs br bt fr ft dm ff sr qr kd bd ro jd ll mk rf af afs php ks gs}
letter_code = {e m d l w q}
round_price = {1000 1500 2000 2500 3000 3500 4000 5000 6000 7000 7500 8000}
currency = {dollars euros rupee rupees rupiah rupiahs naira shilling shillings yuan renminbi yen
    dirham dirhams dinar dinars riyal riyals rial rials peso pesos franc francs rouble roubles
    ruble rubles lira liras lire baht ringgit ringgits taka cedi cedis kwacha kwanzas birr reais
    krona kronor krone kroner kronur koruna korunas zloty zlotys złoty złotys forint forints
    hryvnia hryvnias hryvnas shekel shekels tenge manat manats lari kyat kyats riels tugrik
    tugriks ngultrum rufiyaa metical meticais ariary dalasi dalasis leones ouguiya nakfa
    emalangeni maloti bolivars bolivares bolívares bolivianos quetzales quetzals lempiras cordobas
    colones guaranies gourdes pataca patacas vatu somoni toman tomans denars guilders pesetas
    drachmas escudos deutschmarks bitcoin bitcoins cents paise paisa centavos pesewas quid rands}
# These are also names, so they must not be capitalised.
lower_currency = {dollar euro cent penny pence sterling bucks rand dong lei leva soles reals kuna
    kina kwanza lek dram drams kip tala soum soums afghanis pula riel kobo sen}
weigh = {weigh weighs weighed weighing weight}
"""
