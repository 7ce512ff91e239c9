"""A few words in a legacy code page are read right, or asked about."""

import pytest

from hfdp.files import inferences

WESTERN = [
    *["männlich", "Größe", "MÄNNLICH", "féminin", "âge", "Señora", "AÑO", "não", "São", "età"],
    *["sì", "Søren", "Århus", "mænd", "£5", "5€", "°C", "m²", "don’t", "18–24", "naïve", "œuvre"],
    *["José Müller Søren Françoise Zoë", "élevé très", "région Île", "Ö", "à", "µg", "Nº", "¿Qué"],
    *["educação opções", "Hämeenlinna Jyväskylä", "Lærer Tromsø", "però più", "Ávila", "Ñ", "½"],
    *["Cádiz août Österreich Zürich", "où Perú Žilina", "één Å", "1ère 3ème Ø"],
]
OTHERS = [
    ("cp1250", "kobieta mężczyzna"),
    ("cp1250", "Łódź Kraków Gdańsk"),
    ("cp1250", "muž žena Plzeň věk středoškolské vzdělání"),
    ("cp1250", "férfi nő"),
    ("cp1250", "Čakovec Poreč račun"),
    ("cp1250", "bărbat Bucureşti Constanţa vârstă"),
    ("iso8859_2", "mężczyzna średnie Śląsk miesiąc"),
    ("cp1251", "женский мужской"),
    ("cp1251", "Пол Жен Муж"),
    ("cp1251", "жінка чоловік"),
    ("cp1251", "МОСКВА САМАРА ЖЕНСКИЙ"),
    ("koi8_r", "женский мужской"),
    ("koi8_r", "Москва Казань"),
    ("cp866", "женский мужской"),
    ("cp1253", "Άνδρας Γυναίκα"),
    ("cp1253", "άνδρας γυναίκα φύλο"),
    ("cp1254", "kadın yaş İstanbul"),
    ("cp1254", "Kadın Erkek"),
    ("cp1255", "זכר נקבה מין גיל ירושלים"),
    ("cp1256", "ذكر أنثى"),
    ("cp1257", "vīrietis Rīga Liepāja Jēkabpils izglītība šķīries ieņēmumi"),
    ("cp874", "ชาย หญิง"),
    ("shift_jis", "男性 女性"),
    ("shift_jis", "おとこ おんな"),
    ("euc_jp", "男性 女性 東京都"),
    ("gbk", "男 女"),
    ("gbk", "性别 年龄 北京 杭州"),
    ("big5", "男 女 性別"),
    ("euc_kr", "남성 여성"),
    ("euc_kr", "남 여"),
    ("mac_roman", "männlich Größe Zürich"),
    ("cp850", "männlich Größe Zürich"),
]


def table_of(words, encoding):
    return ("word,n\n" + "".join(f"{word},1\n" for word in words.split() * 3)).encode(encoding)


@pytest.mark.parametrize(("encoding", "words"), [("cp1252", words) for words in WESTERN] + OTHERS)
def test_a_few_words_are_read_right(opened, noted, encoding, words):
    parser = opened(table_of(words, encoding))
    assert parser.table.cells["word"].tolist() == words.split() * 3
    assert noted(parser, inferences.CodePageGuessed)


@pytest.mark.parametrize(
    ("encoding", "words"), [("cp1251", "м ж"), ("cp1257", "vīrietis Rīga Liepāja Jēkabpils")]
)
def test_what_is_unclear_is_asked_about(opened, encoding, words):
    content = table_of(words, encoding)
    with pytest.raises(ValueError, match=r"unclear.*--encoding"):
        opened(content)
    assert set(opened(content, encoding=encoding).table.cells["word"]) == set(words.split())


def test_a_name_that_was_asked_for_settles_it(opened):
    assert list(opened("věk,n\n1,2\n".encode("cp1250"), "Věk").table.cells) == ["věk", "n"]


def test_a_western_line_in_a_utf8_file_spoils_no_other(opened):
    content = table_of("männlich Zürich", "utf-8") + "Genève,1\n".encode("cp1252")
    assert set(opened(content).table.cells["word"]) == {"männlich", "Zürich", "Genève"}
